/* The table of SCTP's socket options. Each entry states the size and the scope of its value, so
 * that option.c can check both, and a handler is left with only its meaning. */
#ifndef PLAIT_SOCKETS_OPTION_H
#define PLAIT_SOCKETS_OPTION_H

#include "../sockets.h"

/* What the association id in a value may name (RFC 6458 section 7.2). */
enum scope {
    SCOPE_SOCKET, /* there is no id */
    SCOPE_ASSOC,  /* one association */
    SCOPE_FUTURE, /* one association, or SCTP_FUTURE_ASSOC */
    SCOPE_ANY,    /* likewise; to set, also SCTP_CURRENT_ASSOC and SCTP_ALL_ASSOC */
    SCOPE_PATHS,  /* one peer address; with the wildcard, as SCOPE_FUTURE */
    SCOPE_PATH,   /* one peer address */
};

enum {
    LONGER_TOO = 1 << 0, /* setsockopt() takes a longer value as well */
    INT_TOO = 1 << 1,    /* a bare int stands for a struct sctp_assoc_value */
    RESIZES = 1 << 2,    /* the handler of getsockopt() gets the whole buffer, and sets `size` */
    ACTS = 1 << 3,       /* setting it changes nothing that the core must be told afterwards */
    GUARDS_GET = 1 << 4, /* `allowed` holds for getsockopt() too */
    NO_PATH_ENOENT = 1 << 5, /* an unknown address gives ENOENT, not EINVAL */
    KEEPS_LENGTH = 1 << 6,   /* getsockopt() leaves a longer length as it was given */
};

/* One use of an option. To set several targets, the handler is called once for each. */
struct use {
    struct sock_call *call;
    struct sock *sock;
    const struct option *option;
    void *value; /* an aligned copy, zero-filled up to the full size */
    size_t size;
    size_t uncounted;             /* bytes of it that getsockopt() leaves out of the length */
    struct assoc *assoc;          /* NULL: the socket's future associations */
    struct assoc_options *target; /* of that association, or of the future ones */
    struct path_options *path;
    const plait_address *address; /* of the path; NULL for a default */
};

struct option {
    int name;
    size_t size;
    enum scope scope;
    int (*get)(struct use *use);
    int (*set)(struct use *use);
    unsigned rules;
    size_t old_size; /* of an earlier form of the struct, which is taken too */
    size_t id_at, address_at;
    int (*allowed)(const struct sock *sock); /* asked before anything else when setting */
    bool (*valid)(const void *value);        /* to set */
    uint32_t extension;                      /* for SCTP_*_SUPPORTED */
    size_t flag_at;                          /* for get_flag() and set_flag() */
};

/* Each ends with an entry that has no handler. */
extern const struct option address_options[], assoc_options[], auth_options[], extension_options[],
    message_options[], path_options[], status_options[], stream_options[];

/* An option that is one bool of struct sock_options. */
#define FLAG_OPTION(name, member)                                                                  \
    {                                                                                              \
        name, sizeof(int), SCOPE_SOCKET, get_flag, set_flag, LONGER_TOO,                           \
            .flag_at = offsetof(struct sock_options, member)                                       \
    }
int get_flag(struct use *use);
int set_flag(struct use *use);

/* For an entry whose `get` is there only to give Linux's errno. */
int cannot_get(struct use *use);

int not_one_to_one(const struct sock *sock);

enum { ASSOC_VALUE = sizeof(struct sctp_assoc_value), MAX_SACK_DELAY_MS = 500 };

static inline uint32_t *assoc_value(const struct use *use)
{
    return &((struct sctp_assoc_value *)use->value)->assoc_value;
}

/* Whether the association, or else the socket, has one of PLAIT_EXT_*. */
bool has_extension(const struct use *use, uint32_t extension);

/* Sets `target` unless `value` is 0, which leaves a field as it is throughout RFC 6458. */
#define SET_IF_GIVEN(target, value) ((target) = (value) ? (value) : (target))

int host_option_set(struct sock_call *call);
int host_option_get(struct sock_call *call);

#endif
