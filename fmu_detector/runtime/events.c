#ifndef FD_EVENTS
#define FD_EVENTS
#include "signals.c"

#define LATE(tables) (FD_LATE ? (tables)->late : 0)

typedef struct {
    int64_t taken, due;
    int awaited_mode, awaited;
} Account;

typedef struct {
    int pinned_count, pinned[AT_LEAST_ONE(2 * FD_SWITCHES)];
    int owed_edge;
    int64_t owed_since, owed_by;
} Events;

static inline Account account_clear(int64_t taken) {
    const Account account = {taken, 0, -1, -1};
    return account;
}

static inline Account account_merged(Account one, Account other) {
    const int64_t taken = one.taken > other.taken ? one.taken : other.taken;
    if (one.awaited_mode != other.awaited_mode || one.awaited != other.awaited)
        return account_clear(taken);
    one.taken = taken;
    if (other.due > one.due) one.due = other.due;
    return one;
}

static inline void events_init(Events *self) {
    self->owed_edge = -1;
    self->owed_since = self->owed_by = LONG_AGO;
}

static inline void events_note(Events *self, const Automaton *tables, const Signals *signals) {
    self->pinned_count = 0;
    for (int at = 0; at < signals->edge_count; at++) {
        const Edge seen = signals->edges[at];
        if (!tables->watched.at[seen.edge]) continue;
        if (LATE(tables) == 0 && seen.since == signals->number) {
            self->pinned[self->pinned_count++] = seen.edge;
        } else if (self->owed_by < signals->number) {
            self->owed_edge = seen.edge;
            self->owed_since = seen.since - LATE(tables), self->owed_by = signals->number + FD_SKEW;
        }
    }
}

static inline int events_unexplained_edge(const Events *self) {
    return self->pinned_count ? self->pinned[0] : self->owed_edge;
}

static inline int events_possible_since(const Signals *signals, IntList edges, int64_t earliest) {
    for (int at = 0; at < edges.size; at++)
        if (signals->last_possible[edges.at[at]] < earliest) return 0;
    return 1;
}

static inline Account events_settle(const Automaton *tables, Account account,
                                    const Signals *signals) {
    const IntList edges =
        tables->modes.at[account.awaited_mode].transitions.at[account.awaited].edges;
    return events_possible_since(signals, edges, account.due - LATE(tables) - FD_SKEW)
               ? account_clear(account.taken)
               : account;
}

static inline int events_wrong_level(const Automaton *tables, int64_t taken, const Mode *mode,
                                     const Signals *signals) {
    const int64_t recent = signals->number - FD_SKEW;
    if (LATE(tables) && taken >= signals->number - LATE(tables)) return -1;
    for (int at = 0; at < mode->levels.size; at++) {
        const int index = mode->levels.at[at].switch_index, value = mode->levels.at[at].value;
        if (signals->known_at[index] != signals->number || signals->levels[index] == value)
            continue;
        if (FD_SKEW == 0 || signals->last_possible[2 * index + value] < recent) return index;
    }
    return -1;
}

static inline int events_accept(const Events *self, const Automaton *tables, int64_t taken,
                                const Mode *mode, const Signals *signals) {
    if (self->owed_by == signals->number && taken < self->owed_since) return 0;
    return events_wrong_level(tables, taken, mode, signals) < 0;
}

static inline int events_stay(const Events *self, const Automaton *tables, const Account *account,
                              const Mode *mode, const Signals *signals) {
    return !self->pinned_count && events_accept(self, tables, account->taken, mode, signals);
}

/* Returns 0 if the switches rule the transition out, and else fills in the account after it. */
static inline int events_take(const Events *self, const Automaton *tables, const Account *account,
                              int source, int index, const Signals *signals, int credit,
                              Account *after) {
    const Transition *transition = &tables->modes.at[source].transitions.at[index];
    const int seen = events_possible_since(signals, transition->edges, signals->number - FD_SKEW);
    if (!seen && !(credit && LATE(tables))) return 0;
    for (int pin = 0; pin < self->pinned_count; pin++) {
        int carried = 0;
        for (int at = 0; at < transition->edges.size; at++)
            carried |= transition->edges.at[at] == self->pinned[pin];
        if (!carried) return 0;
    }
    *after = *account;
    /* Equal lists are written once, so their addresses tell whether they differ. */
    if (transition->edges.size ||
        tables->modes.at[source].levels.at != tables->modes.at[transition->target].levels.at)
        after->taken = signals->number;
    if (!seen && account->awaited < 0)
        after->awaited_mode = source, after->awaited = index,
        after->due = signals->number + LATE(tables);
    return events_accept(self, tables, after->taken, &tables->modes.at[transition->target],
                         signals);
}

#endif
