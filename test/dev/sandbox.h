/* Seccomp filters for the calling thread and all that it starts. They cannot be undone. Failure exits. */
#pragma once

/* The call fails with EPERM, as under a container's default profile. */
void sandbox_forbid_call(int system_call);

/* The call succeeds at once, and does nothing. */
void sandbox_skip_call(int system_call);

/* Waiting for a lock succeeds at once, and takes none. */
void sandbox_disable_fence(void);
