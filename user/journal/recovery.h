/* Undoes the records that another process has left in a journal's folder. */
#pragma once

/* For a dead process. Returns how many settings it put back. */
int journal_recover(const char *folder);

/* As that, for a process that may wake again: only the settings that can slow block I/O. */
int journal_open_gates(const char *folder);
