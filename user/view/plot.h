/* The gnuplot script that draws one resource of a trace. */
#pragma once

#include "view/trace_reader.h"

enum picture_format {
	PICTURE_SVG,
	PICTURE_PNG,
};

/* The script holds its data, names no file, and draws on standard output. */
void plot_write(const struct recorded_resource *resource, enum picture_format format, FILE *script);
