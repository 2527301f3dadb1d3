"""What a gateway says about itself: health, metrics and logs."""
