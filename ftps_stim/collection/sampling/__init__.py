"""Only a released import path. The samplers are in `ftps_stim.sampling`."""
