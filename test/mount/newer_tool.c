/* newer_tool IMAGE: raises the format version in a volume's first superblock, as a later release might. */
#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/store/format.h"
#include "util/crc.h"

int main(int argc, char **argv)
{
    if (argc != 2)
        errx(EXIT_FAILURE, "usage: newer_tool IMAGE");
    struct disk_super super;
    const int fd = open(argv[1], O_RDWR | O_CLOEXEC);
    if (fd < 0 || pread(fd, &super, sizeof(super), 0) != sizeof(super))
        err(EXIT_FAILURE, "%s", argv[1]);
    super.version++;
    seal_set(&super, sizeof(super));
    if (pwrite(fd, &super, sizeof(super), 0) != sizeof(super) || close(fd) != 0)
        err(EXIT_FAILURE, "%s", argv[1]);
    return EXIT_SUCCESS;
}
