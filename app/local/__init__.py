"""What `pricebound price` and `pricebound study` share: a job run here and now, with no server and no store."""
