/* What the unit tests share: cmocka, a scratch folder, and a configuration from text. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include "base/log.h"
#include "config/config.h"

/* cmocka's fail() takes the name of ours. */
#include <cmocka.h>

#define TEST(name) static void name(void **state __attribute__((unused)))
#define IN_SCRATCH(name) cmocka_unit_test_setup_teardown(name, scratch_enter, scratch_leave)

#define assert_between(value, low, high) check_between(value, low, high, __FILE__, __LINE__)
#define assert_says(text) check_says(text, __FILE__, __LINE__)

void check_between(double value, double low, double high, const char *file, int line);

/* That the last failure's message contains the text. */
void check_says(const char *text, const char *file, int line);

/* Makes an empty folder the current one, and removes it again. */
int scratch_enter(void **state);
int scratch_leave(void **state);

void put_bytes(const char *path, const void *bytes, size_t length);
void put_file(const char *path, const char *text);

/* Writes test.conf into the current folder and loads it. */
int load_text(const char *text, struct config *config);

/* A seeded number from 0 up to 1. */
double uniform(uint64_t *seed);
