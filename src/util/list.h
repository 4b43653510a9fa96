/* An intrusive circular list. A link that is in no list is all zero. */
#ifndef PLAIT_UTIL_LIST_H
#define PLAIT_UTIL_LIST_H

#include "util/base.h"

struct link {
    struct link *next, *prev;
};

#define LIST_EACH(at, head)                                                                        \
    for (struct link * (at) = (head)->next; (at) != (head); (at) = (at)->next)

/* The body may remove `at`, but no other link. */
#define LIST_EACH_SAFE(at, head)                                                                   \
    for (struct link * (at) = (head)->next, *at##_next = (at)->next; (at) != (head);               \
         (at) = at##_next, at##_next = (at)->next)

static inline void list_init(struct link *head)
{
    head->next = head->prev = head;
}

static inline bool list_empty(const struct link *head)
{
    return head->next == head;
}

static inline bool list_linked(const struct link *link)
{
    return link->next != NULL;
}

/* Puts `link` before `head`: at the end, if that is a list's head. */
static inline void list_append(struct link *head, struct link *link)
{
    link->next = head;
    link->prev = head->prev;
    head->prev->next = link;
    head->prev = link;
}

static inline void list_remove(struct link *link)
{
    link->prev->next = link->next;
    link->next->prev = link->prev;
    link->next = link->prev = NULL;
}

static inline void list_join(struct link *head, struct link *link)
{
    if (!list_linked(link))
        list_append(head, link);
}

static inline void list_leave(struct link *link)
{
    if (list_linked(link))
        list_remove(link);
}

#endif
