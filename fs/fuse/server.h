/*
 * The FUSE front: worker threads that read requests into their slots, run them on the core and answer.
 *
 *   server_prepare ─► (standing by) ─► server_recover ─► server_take_over ─► server_start ─► server_finish
 *
 * The process may be killed, or may simply exit, in any state and at any instruction: that is a handover.
 */
#pragma once

#include <stdio.h>

#include "fs/core/fs.h"

struct server;

/*
 * Does all that can be done before the predecessor has died: maps the region, opens the device, sets up
 * threads and buffers. Reads nothing from the device and changes nothing in the region. The caller keeps
 * `region_fd`. Block any signal that the workers must not receive before calling. `known_as` is as in
 * struct dev_options.
 */
int server_prepare(const char *target, const char *known_as, const struct fs_options *options, int region_fd,
                   struct server **out, struct error *error);

/*
 * Passes the fence, reads the volume and replays the p-log. The first daemon of a mount does this before the
 * mount is made, so that a bad volume is refused with nothing to undo. After a failure, exit.
 */
int server_recover(struct server *server, struct fs_recovery *report, struct error *error);

/*
 * Takes `fuse_fd`, which the caller keeps open, and sees what is left in the slots. `after_fault` says that
 * the predecessor died by its own doing (a fatal signal other than one sent from outside, or the watchdog),
 * so that the requests it was running are suspects.
 */
int server_take_over(struct server *server, int fuse_fd, bool after_fault, struct error *error);

/* Lets the workers finish the requests left in the slots, and serve. It returns at once. */
void server_start(struct server *server);

/* An eventfd that becomes readable when the kernel has ended the connection. Then call server_finish(). */
int server_unmounted_fd(const struct server *server);

/*
 * For the watchdog: never blocks, and may be called from any thread, in any state. True if since the last
 * call each thread was idle, waited for the device or for another, or got further.
 */
bool server_is_lively(struct server *server);

/* Lets each worker finish its request and reads no more. Later requests wait in the kernel. */
void server_stop(struct server *server);

/*
 * The end of the mount: stops, commits everything and marks the volume clean. Not zero if anything that was
 * acknowledged is not durable. If the process dies in here, a successor recovers and finishes.
 */
int server_finish(struct server *server, struct error *error);

/* The core, for fs_sync_all(), fs_grow() and fs_list_plog() while serving; and the pulse for such calls. */
struct fs *server_fs(struct server *server);
struct pulse *server_pulse(struct server *server);

const struct dev *server_dev(const struct server *server);
