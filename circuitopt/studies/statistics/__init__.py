"""The distribution of a batch of devices, estimated so that broken ones do not spoil it."""
