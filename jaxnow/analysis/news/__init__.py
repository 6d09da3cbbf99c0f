"""Why a nowcast moved."""
