#pragma once
#include <stdlib.h>
#define T(name, value) ({ static double v; static int k; if (!k) { const char *e = getenv(#name); v = e ? atof(e) : (value); k = 1; } v; })
