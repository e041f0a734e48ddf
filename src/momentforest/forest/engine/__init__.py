"""One forest's machinery: rows as linear moments, options, and the kernels run over many trees."""
