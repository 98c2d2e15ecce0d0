"""What the linear families share: experiments, gaps, feedback, and how a copy is rebuilt."""
