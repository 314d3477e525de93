"""Correcting a satellite's GHI, by stations or by its own clear days; and site adaptation."""
