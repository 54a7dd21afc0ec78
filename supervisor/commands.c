#include "supervisor/commands.h"

#include <stdio.h>
#include <unistd.h>

#include "supervisor/kernel.h"
#include "util/escape.h"
#include "util/process.h"
#include "util/size.h"

enum {
    /* A request is repeated when the process that had it dies. */
    ATTEMPTS = 8,
    FIRST_RETRY_US = 20000,
    /* A mount can outlive umount(2) for a moment, in a namespace that is just being set up or torn down. */
    LINGER_LOOKS = 20,
    LINGER_LOOK_US = 100000,
    EXIT_PATIENCE_MS = 5000,
};

/* The send may fail with an "ended" message already waiting. */
static int exchange(const struct control *control, const char *verb, struct message *answer)
{
    (void)message_send_verb(control->socket, verb);
    return message_receive(control->socket, answer, MESSAGE_WAIT_FOR_EVER);
}

static int exchange_persistently(struct control *control, const char *verb, struct message *answer)
{
    int result = exchange(control, verb, answer);
    for (int attempt = 1; result != 0 && attempt < ATTEMPTS; attempt++) {
        usleep(FIRST_RETRY_US << (attempt - 1));
        if (control_reconnect(control) != 0)
            break;
        result = exchange(control, verb, answer);
    }
    return result;
}

int command_ask(const struct mount_entry *mount, const char *verb, struct message *done, struct error *error)
{
    message_init(done, "");
    struct control control;
    int result = control_connect(mount, &control, error);
    if (result != 0)
        return result;
    result = exchange_persistently(&control, verb, done);
    control_close(&control);
    if (result != 0)
        return error_set(error, result, "%s: no answer: the mount is ending or failing; see the system log",
                         escape(mount->dir).text);
    result = message_result(done, error);
    if (result == 0 && message_is(done, CONTROL_ENDED))
        return error_set(error, -ENOENT, "%s: it has just been unmounted", escape(mount->dir).text);
    return result;
}

static int ask_at(const char *path, const char *verb, struct message *done, struct error *error)
{
    message_init(done, "");
    struct mount_entry mount;
    const int result = mount_table_find(path, &mount, NULL, error);
    return result != 0 ? result : command_ask(&mount, verb, done, error);
}

int command_restart(const char *path, struct error *error)
{
    struct message done;
    return ask_at(path, CONTROL_RESTART, &done, error);
}

int command_plog(const char *path, struct error *error)
{
    struct message done;
    const int result = ask_at(path, HANDOVER_PLOG, &done, error);
    char text[BUFSIZ];
    ssize_t bytes;
    for (off_t offset = 0; done.fd_count > 0 && (bytes = pread(done.fds[0], text, sizeof(text), offset)) > 0;
         offset += bytes)
        (void)fwrite(text, 1, (size_t)bytes, stdout);
    message_close_fds(&done);
    return result;
}

int command_grow(const char *path, struct error *error)
{
    struct message done;
    const int result = ask_at(path, HANDOVER_GROW, &done, error);
    if (result != 0)
        return result;
    const struct size_text size = size_format(message_number(&done, "bytes"));
    if (message_number(&done, "grown") != 0)
        printf("%s: grown to %s\n", escape(path).text, size.text);
    else
        printf("%s: already fills its target (%s); enlarge the image or device first\n", escape(path).text,
               size.text);
    return 0;
}

int command_remount(const char *path, const struct mount_options *options, struct error *error)
{
    struct mount_entry mount;
    int result = mount_table_find(path, &mount, NULL, error);
    if (result != 0)
        return result;
    struct message done;
    result = command_ask(&mount, CONTROL_STATUS, &done, error);
    message_close_fds(&done);
    if (result != 0)
        return result;
    if (message_number(&done, "read_only") != 0 && !options->fs.read_only)
        return error_set(error, -EROFS,
                         "%s: it was mounted read-only; unmount it and mount it again to write",
                         escape(mount.dir).text);
    result = kernel_remount(mount.dir, options, error);
    return result != 0 ? result : command_ask(&mount, HANDOVER_SYNC, &done, error);
}

static int report_other_mounts(struct control *control, const char *dir, struct error *error)
{
    struct message answer;
    const bool answered = exchange_persistently(control, HANDOVER_SYNC, &answer) == 0;
    if (answered && message_is(&answer, CONTROL_ENDED))
        return message_result(&answer, error);
    return error_set(error, -EBUSY,
                     "%s: unmounted %s, but the volume is still mounted elsewhere (a bind mount, or another "
                     "mount namespace); unmount it there too",
                     escape(dir).text,
                     answered && message_result(&answer, NULL) == 0 ? "and committed" : "without a commit");
}

static int await_end(struct control *control, const char *dir, struct error *error)
{
    for (int look = 0; look < LINGER_LOOKS; look++) {
        struct message answer;
        if (exchange_persistently(control, CONTROL_AWAIT_END, &answer) != 0)
            return error_set(error, -EIO,
                             "%s: unmounted, but the supervisor died before it confirmed the last commit; "
                             "see the system log",
                             escape(dir).text);
        if (message_is(&answer, CONTROL_ENDED)) {
            if (control->supervisor >= 0)
                (void)fd_wait_readable(control->supervisor, EXIT_PATIENCE_MS);
            return message_result(&answer, error);
        }
        usleep(LINGER_LOOK_US);
    }
    return report_other_mounts(control, dir, error);
}

static int remove_failed_mount(const char *dir, struct error *error)
{
    const int result = kernel_unmount(dir, error);
    if (result != 0)
        return result;
    return error_set(error, -EIO,
                     "%s: unmounted, but it had no supervisor, so changes since its last commit may be lost; "
                     "see the system log",
                     escape(dir).text);
}

int command_umount(const char *path, struct error *error)
{
    struct mount_entry mount;
    bool is_inside;
    int result = mount_table_find(path, &mount, &is_inside, error);
    if (result != 0)
        return result;
    if (is_inside)
        return error_set(error, -EINVAL, "%s: not a mount point; the mount is at %s", escape(path).text,
                         escape(mount.dir).text);
    if (mount_is_covered(&mount))
        return error_set(error, -EBUSY, "%s: another mount covers it; unmount that first",
                         escape(mount.dir).text);

    struct control control;
    result = control_connect(&mount, &control, error);
    if (result == -ESRCH)
        return remove_failed_mount(mount.dir, error);
    if (result == 0)
        result = kernel_unmount(mount.dir, error);
    if (result == 0)
        result = await_end(&control, mount.dir, error);
    control_close(&control);
    return result;
}
