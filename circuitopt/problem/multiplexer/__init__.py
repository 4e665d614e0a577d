"""What a problem has for a multiplexer: the [multiplexer] table, specs by channel, and a recipe."""
