"""From one card to what it says, in the words of whichever tool wrote it."""
