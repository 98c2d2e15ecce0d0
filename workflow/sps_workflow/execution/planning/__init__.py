"""What a campaign needs of a cube, and what that will cost."""
