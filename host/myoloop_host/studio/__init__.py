"""The studio: a local page that leads from putting a band on to a tested model."""
