/* setsockopt() and getsockopt(): finds the option, checks its size, and resolves its target. */
#include "option.h"

enum { MAX_OUTPUT = 8 << 20, MAX_STRUCT = MAX_OPTION_INPUT };

static const struct option *find_option(int name, bool to_set)
{
    static const struct option *const tables[] = {address_options,   assoc_options,   auth_options,
                                                  extension_options, message_options, path_options,
                                                  status_options,    stream_options};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++)
        for (const struct option *option = tables[i]; option->get || option->set; option++)
            if (option->name == name && (to_set ? option->set : option->get))
                return option;
    return NULL;
}

static bool *flag_of(const struct use *use)
{
    return (bool *)((char *)&use->sock->options + use->option->flag_at);
}

int get_flag(struct use *use)
{
    *(int *)use->value = *flag_of(use);
    return 0;
}

int set_flag(struct use *use)
{
    *flag_of(use) = *(int *)use->value != 0;
    return 0;
}

int cannot_get(struct use *use)
{
    (void)use;
    return -EOPNOTSUPP;
}

int not_one_to_one(const struct sock *sock)
{
    return sock->style == ONE_TO_ONE ? -EOPNOTSUPP : 0;
}

/* ---- The target ---- */

static sctp_assoc_t id_of(const struct use *use)
{
    sctp_assoc_t id;
    memcpy(&id, (char *)use->value + use->option->id_at, sizeof id);
    return id;
}

static void aim(struct use *use, struct assoc *assoc)
{
    use->assoc = assoc;
    use->target = assoc ? &assoc->options : &use->sock->options.future;
    use->path = &use->target->path;
}

static struct bytes address_of(const struct use *use)
{
    return (struct bytes){(uint8_t *)use->value + use->option->address_at, MAX_NAME};
}

/* An address without a family is read as one of the socket's. */
static bool names_a_path(const struct use *use)
{
    if (use->option->scope != SCOPE_PATHS)
        return use->option->scope == SCOPE_PATH;
    struct sockaddr_in6 name;
    memcpy(&name, address_of(use).data, sizeof name);
    if (name.sin6_family == AF_UNSPEC)
        name.sin6_family = (sa_family_t)use->sock->family;
    plait_address address;
    return !address_read((struct bytes){(uint8_t *)&name, sizeof name}, &address) ||
           !address_is_any(&address);
}

static int aim_at_path(struct use *use, plait_address *address)
{
    struct assoc *named = assoc_by_id(use->sock, id_of(use)), *assoc = NULL;
    if (address_read_peer(use->sock, address_of(use), address))
        assoc = assoc_by_peer(use->sock, address);
    if (!assoc || assoc->sock != use->sock || (named && named != assoc))
        return use->option->rules & NO_PATH_ENOENT ? -ENOENT : -EINVAL;
    struct path *path = path_own(assoc, address);
    if (!path)
        return -ENOMEM;
    aim(use, assoc);
    use->path = &path->options;
    use->address = address;
    address_write(use->sock, address, (char *)use->value + use->option->address_at);
    return 0;
}

static int resolve(struct use *use, plait_address *address)
{
    enum scope scope = use->option->scope;
    if (names_a_path(use))
        return aim_at_path(use, address);
    aim(use, scope == SCOPE_SOCKET ? NULL : assoc_by_id(use->sock, id_of(use)));
    if (use->assoc || scope == SCOPE_SOCKET)
        return 0;
    bool future = id_of(use) == SCTP_FUTURE_ASSOC || use->sock->style != ONE_TO_MANY;
    return scope != SCOPE_ASSOC && future ? 0 : -EINVAL;
}

/* ---- Setting ---- */

static int set_target(struct use *use)
{
    const struct option *option = use->option;
    int result = option->set(use);
    if (option->scope == SCOPE_PATHS && use->assoc && !use->address) {
        for (struct path *path = use->assoc->paths; path && !result; path = path->next) {
            use->path = &path->options;
            use->address = &path->address;
            result = option->set(use);
        }
        use->address = NULL;
    }
    if (option->rules & ACTS)
        return result;
    if (option->scope == SCOPE_SOCKET)
        tune_all(use->sock);
    else if (use->assoc)
        tune_assoc(use->assoc);
    else
        tune_port(use->sock);
    return result;
}

/* Goes on past an association that refuses, and gives the first error. */
static int set_many(struct use *use)
{
    aim(use, NULL);
    int result = id_of(use) == SCTP_ALL_ASSOC ? set_target(use) : 0;
    if (result || id_of(use) < 0)
        return result;
    struct assoc *assoc;
    TAILQ_FOREACH (assoc, &use->sock->assocs, link) {
        aim(use, assoc);
        int error = set_target(use);
        result = result ? result : error;
    }
    return result;
}

static bool is_bare_int(const struct option *option, size_t size)
{
    return option->rules & INT_TOO && size == sizeof(int);
}

static int set_value(struct use *use)
{
    const struct option *option = use->option;
    if (use->size != option->size && !(option->old_size && use->size == option->old_size) &&
        !is_bare_int(option, use->size) &&
        !(option->rules & LONGER_TOO && use->size > option->size))
        return -EINVAL;
    if (is_bare_int(option, use->size))
        *(struct sctp_assoc_value *)use->value =
            (struct sctp_assoc_value){SCTP_FUTURE_ASSOC, *(uint32_t *)use->value};
    if (option->valid && !option->valid(use->value))
        return -EINVAL;
    if (option->scope == SCOPE_ANY && use->sock->style == ONE_TO_MANY &&
        id_of(use) != SCTP_FUTURE_ASSOC && id_of(use) <= SCTP_ALL_ASSOC)
        return set_many(use);
    plait_address address;
    int error = resolve(use, &address);
    return error ? error : set_target(use);
}

static void *copy_value(struct bytes data, size_t room)
{
    void *value = calloc(1, MAX(MAX(room, data.size), MAX_STRUCT));
    return value ? memcpy(value, data.data, data.size) : NULL;
}

int call_set_option(struct sock_call *call)
{
    const struct request *request = call->request;
    if (request->header.args[0] != IPPROTO_SCTP)
        return host_option_set(call);
    if (request->data.size < MIN(request->header.length, MAX_OPTION))
        return -EFAULT;
    const struct option *option = find_option(request->header.args[1], true);
    if (!option)
        return -ENOPROTOOPT;
    int result = option->allowed ? option->allowed(call->sock) : 0;
    if (result)
        return result;
    struct use use = {call, call->sock, option, copy_value(request->data, 0), request->data.size};
    if (!use.value)
        return -ENOMEM;
    call->settle = true;
    result = set_value(&use);
    explicit_bzero(use.value, use.size); /* it may be a key */
    free(use.value);
    return result;
}

/* ---- Getting ---- */

/* How much of a buffer of `room` bytes the value takes. */
static int size_to_get(const struct option *option, size_t room)
{
    if (room >= option->size)
        return (int)(option->rules & RESIZES ? room : option->size);
    if (option->old_size &&
        (room == option->old_size || (room > option->old_size && option->scope == SCOPE_PATHS)))
        return (int)option->old_size;
    return is_bare_int(option, room) ? (int)room : -EINVAL;
}

int call_get_option(struct sock_call *call)
{
    const struct request *request = call->request;
    if (request->header.args[0] != IPPROTO_SCTP)
        return host_option_get(call);
    const struct option *option = find_option(request->header.args[1], false);
    if (!option)
        return -ENOPROTOOPT;
    if (option->get == cannot_get)
        return cannot_get(NULL);
    if (option->rules & GUARDS_GET && option->allowed(call->sock))
        return option->allowed(call->sock);
    int size = size_to_get(option, MIN(request->header.length, MAX_OUTPUT));
    if (size < 0)
        return size;
    if (option->scope != SCOPE_SOCKET && request->data.size < MIN((size_t)size, option->size))
        return -EFAULT;
    bool bare = is_bare_int(option, (size_t)size);
    struct use use = {call, call->sock, option, copy_value(request->data, (size_t)size),
                      (size_t)size};
    if (!use.value)
        return -ENOMEM;
    call->garbage = use.value;
    if (bare)
        memset(use.value, 0, sizeof(struct sctp_assoc_value));
    plait_address address;
    int result = resolve(&use, &address);
    if (result == 0)
        result = option->get(&use);
    if (result < 0 && result != -EINPROGRESS)
        return result;
    call->data = (char *)use.value + (bare ? offsetof(struct sctp_assoc_value, assoc_value) : 0);
    call->reply.data_size = (uint32_t)use.size;
    call->reply.length = option->rules & KEEPS_LENGTH ? request->header.length
                                                      : (uint32_t)(use.size - use.uncounted);
    return result;
}
