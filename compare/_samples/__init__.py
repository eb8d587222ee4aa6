"""Many solves of one problem at other values: one sample, running them all, and keeping them as they arrive."""
