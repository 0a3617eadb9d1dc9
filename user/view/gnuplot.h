/* Runs gnuplot. */
#pragma once

#include "view/plot.h"

/* Writes the file only once the whole picture is there. */
int gnuplot_draw(const struct recorded_resource *resource, enum picture_format format,
		 const char *path);
