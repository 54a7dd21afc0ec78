/*
 * Processes that repeat a round of calls on a mount until they are stopped. Each call would fail, or leave a
 * trace, if a crash made it run twice or not at all. A client that sees anything wrong exits.
 */
#pragma once

#include "test/support/volume.h"

#define MAX_CLIENTS 4

enum round_kind {
    ROUND_OF_NAMES,      /* mkdir, O_EXCL, link, rename, unlink, append */
    ROUND_OF_EVERYTHING, /* those, and each other kind of request, commits included */
};

struct clients;

struct clients *clients_start(const struct volume *volume, uint32_t count, enum round_kind kind);

/* Fails the test if one of them has exited. */
void clients_check(const struct clients *clients);

void clients_stop(struct clients *clients);

/* The volume must hold each round of the stopped clients once, in order. Returns the number of rounds. */
uint64_t clients_verify(const struct clients *clients, const struct volume *volume);
