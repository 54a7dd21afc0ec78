/*
 * Tells the supervisor who sent the signal that is killing this process, which an exit status cannot: a
 * SIGSEGV from kill(1) must not count against the requests that happened to be running.
 *
 * Recovery does not depend on it. Without last words, the supervisor goes by the signal's number.
 */
#pragma once

#include <stdbool.h>

/* Catches the signals of a program's own faults. They still kill it, and still dump core. */
void last_words_prepare(int channel);

void last_words_say(int signal_number, bool outside);
