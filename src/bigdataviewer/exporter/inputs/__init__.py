"""What an export reads: images and stored views, as volumes that are cut into boxes."""
