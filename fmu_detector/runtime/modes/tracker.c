/* Set-membership estimation of a hybrid plant: Conflicts D and E. See tracker.py. */
#ifndef FD_TRACKER
#define FD_TRACKER
#include "assumption.c"
#include "correction.c"
#include "crossing.c"

enum {
    CONFLICT_A = 1,
    CONFLICT_B = 2,
    CONFLICT_C = 4,
    CONFLICT_D = 8,
    CONFLICT_E = 16,
    CONFLICT_F = 32
};
enum { EVENTS_ONLY, UNMEASURED, EVERYTHING };

#define REVIEW 8

typedef struct {
    Events events;
    Evidence evidence;
    SwitchHistory histories[AT_LEAST_ONE(FD_TRIPS)];
    int fresh, started, jumped, resetting, using, blind;
    int occupied_count, occupied[FD_MOST_MODES];
    double low[MOST_STATES], high[MOST_STATES];
    int side; /* which list holds the hypotheses; the other gathers their successors */
    Hypotheses lists[2];
#if FD_VARYING
    Assumption assumption;
    Linearisation step;
    int has_step;
#endif
} Tracker;

/* What one call works on. */
typedef struct {
    Tracker *self;
    const Automaton *tables;
    const Signals *signals;
    Scratch *scratch;
    Workspace work;
} Context;

#define HYPOTHESES(tracker) (&(tracker)->lists[(tracker)->side])
#define SUCCESSORS(tracker) (&(tracker)->lists[!(tracker)->side])
#define HAS_SLICES(tables) (FD_MOST_SLICES > 0 && (tables)->slices)

static inline int is_compound(const Transition *transition) {
    return transition->number < 0 && transition->edges.size > 1;
}

static inline void tracker_init(Tracker *self) {
    events_init(&self->events);
    self->fresh = self->started = 1;
}

static void tracker_admit(Tracker *self, const Automaton *tables, int every_mode, int64_t number) {
    Hypotheses *hypotheses = HYPOTHESES(self);
    char wanted[FD_MOST_MODES];
    memset(wanted, every_mode, sizeof wanted);
    for (int at = 0; at < tables->initial_modes.size; at++)
        wanted[tables->initial_modes.at[at]] = 1;
    for (int at = 0; at < hypotheses->count; at++) wanted[hypotheses->at[at].mode] = 1;
    hypotheses->count = 0;
    for (int mode = 0; mode < tables->modes.size; mode++) {
        if (!wanted[mode]) continue;
        hypotheses->at[hypotheses->count].mode = mode;
        hypotheses->at[hypotheses->count].record = record_clear(number);
        hypotheses->at[hypotheses->count].outside_guards = hypotheses->at[hypotheses->count].piece =
            0;
        region_anywhere(&hypotheses->at[hypotheses->count++].region, tables->shape);
    }
#if FD_VARYING
    assumption_end(&self->assumption, LONG_AGO);
#endif
    self->fresh = 1;
}

static inline void tracker_occupy(const Context *context, int mode, const Region *region) {
    Tracker *self = context->self;
    for (int state = 0; region && state < STATE_COUNT(context->tables); state++) {
        self->low[state] = self->occupied_count ? least_of(self->low[state], region->low[state])
                                                : region->low[state];
        self->high[state] = self->occupied_count ? most_of(self->high[state], region->high[state])
                                                 : region->high[state];
    }
    for (int at = 0; at < self->occupied_count; at++)
        if (self->occupied[at] == mode) return;
    self->occupied[self->occupied_count++] = mode;
}

static inline void tracker_add_successor(const Context *context, int mode, Region *region,
                                         const EventRecord *record, int outside_guards, int piece) {
    Hypotheses *successors = SUCCESSORS(context->self);
    Hypothesis *hypothesis = successors->at;
    if (context->self->fresh) piece = 0;
    for (; hypothesis < successors->at + successors->count; hypothesis++) {
        if (hypothesis->mode != mode || hypothesis->piece != piece) continue;
        region_merge(&hypothesis->region, &context->work, region);
        hypothesis->record = record_merged(hypothesis->record, *record);
        hypothesis->outside_guards = hypothesis->outside_guards && outside_guards;
        return;
    }
    successors->count++;
    hypothesis->mode = mode, hypothesis->record = *record,
    hypothesis->outside_guards = (short)outside_guards, hypothesis->piece = (short)piece;
    region_copy(&hypothesis->region, region);
}

static inline void tracker_note_jump(const Context *context, const Transition *transition) {
    if (HAS_SLICES(context->tables))
        context->self->jumped |= !transition->smooth;
    else if (transition->reset.size)
        context->self->resetting = 1;
}

#if FD_VARYING
static void tracker_predict_nonlinear(const Context *context, Region *region, const Mode *mode) {
    Tracker *self = context->self;
    Local *local = &context->scratch->local;
    const Reading *acting = signals_acting(context->signals);
    const Linearisation *step =
        local_linearised_step(local, context->tables, &mode->state_equations, region->low,
                              region->high, acting, MOST_STEPS);
    int bounded = step != 0;
    for (int at = 0; step && at < STATE_COUNT(context->tables); at++)
        bounded &= step->radius[at] < VAST;
    if (step) self->step = *step;
    if (self->using == EVERYTHING && !bounded) {
        const Linearisation *assumed =
            assumption_make(&self->assumption, local, context->tables, &mode->state_equations,
                            region, acting, context->signals->number);
        if (assumed) self->step = *assumed, step = assumed;
    }
    self->has_step = step && HYPOTHESES(self)->count == 1;
    local_follow(local, &context->work, mode, region, step ? &self->step : 0, acting,
                 &context->scratch->fired);
}
#endif

static inline void tracker_predict(const Context *context, Region *region,
                                   const Hypothesis *hypothesis, const Mode *mode) {
    if (context->self->fresh) {
        region_anywhere(region, context->tables->shape);
        return;
    }
    if (region != &hypothesis->region) region_copy(region, &hypothesis->region);
#if FD_VARYING
    if (mode->state_equations.rows.size) {
        tracker_predict_nonlinear(context, region, mode);
        return;
    }
#endif
    region_step(region, &context->work, mode->step, signals_acting(context->signals), mode);
}

static inline int tracker_observe(const Context *context, Region *region, int index) {
    Tracker *self = context->self;
    const Correction correction = {&context->work,
                                   context->signals,
                                   &self->evidence,
                                   self->histories,
                                   &context->scratch->sensing,
                                   &context->scratch->local.flow.relaxations,
                                   self->using == EVERYTHING};
    const int outcome = correction_apply(&correction, region, index);
    self->blind |= outcome == LEFT_BLIND && !self->fresh;
    return outcome != LEFT_EMPTY;
}

static inline int tracker_avoid_guards(const Context *context, Region *region, int index,
                                       const Mode *mode) {
    const int failed = region_avoid_guards(region, &context->work, mode);
    if (failed >= 0 && mode->transitions.at[failed].edges.size) {
        const Transition *transition = &mode->transitions.at[failed];
        blame(&context->self->evidence, CAUSE_SILENCE, index, transition->number,
              &transition->forced.at[0], region);
    }
    return failed < 0;
}

static void tracker_follow_events(const Context *context, int index, const EventRecord *record,
                                  int anticipate) {
    const Mode *mode = &context->tables->modes.at[index];
    Region *anywhere = &context->scratch->region;
    EventRecord after;
    region_anywhere(anywhere, context->tables->shape);
    if (events_stay(&context->self->events, context->tables, record, mode, context->signals)) {
        tracker_occupy(context, index, 0);
        tracker_add_successor(context, index, anywhere, record, 0, 0);
    }
    for (int place = 0; place < mode->transitions.size; place++) {
        const Transition *transition = &mode->transitions.at[place];
        if (!events_take(&context->self->events, context->tables, record, index, place,
                         context->signals, anticipate, &after))
            continue;
        tracker_occupy(context, HAS_SLICES(context->tables) ? transition->target : index, 0);
        tracker_add_successor(context, transition->target, anywhere, &after, 0, 0);
        tracker_note_jump(context, transition);
    }
}

static void tracker_fire(const Context *context, const Region *region, int index,
                         const Transition *transition, const EventRecord *after, int seen) {
    Region *inside = &context->scratch->firing;
    int failed;
    region_copy(inside, region);
    failed = region_cut_all(inside, &context->work, transition->guard);
    if (failed >= 0) {
        if (seen && transition->edges.size)
            blame(&context->self->evidence, CAUSE_GUARD, index, transition->number,
                  &transition->guard.at[failed], inside);
        return;
    }
    tracker_occupy(context, index, inside);
    if (transition->reset.size)
        region_step(inside, &context->work, transition->reset, &context->signals->now, 0);
    tracker_add_successor(context, transition->target, inside, after, 0, 0);
    tracker_note_jump(context, transition);
}

static inline void tracker_advance_sampled(const Context *context, Hypothesis *hypothesis,
                                           const EventRecord *record) {
    const int index = hypothesis->mode;
    const Mode *mode = local_with_guards(&context->scratch->local, context->tables,
                                         &context->tables->modes.at[index], context->signals);
    const Events *events = &context->self->events;
    /* Only an attempt that leaves an outlier out needs the hypothesis's set again. */
    Region *region = FD_VOTES == 1 ? &hypothesis->region : &context->scratch->region;
    EventRecord after;
    tracker_predict(context, region, hypothesis, mode);
    if (!tracker_observe(context, region, index)) return;
    for (int place = 0; place < mode->transitions.size; place++)
        if (events_take(events, context->tables, record, index, place, context->signals, 1, &after))
            tracker_fire(context, region, index, &mode->transitions.at[place], &after,
                         after.awaited == record->awaited);
    if (events_stay(events, context->tables, record, mode, context->signals) &&
        tracker_avoid_guards(context, region, index, mode)) {
        tracker_occupy(context, index, region);
        tracker_add_successor(context, index, region, record, 0, hypothesis->piece);
    }
}

/* Leaves the states at this sample in the scratch region, and returns 0 if there are none. */
static int tracker_switch_between(const Context *context, const Hypothesis *hypothesis,
                                  const Mode *source, const Transition *transition) {
    const ModeList modes = context->tables->modes;
    Crossing crossing = {&context->work,
                         context->scratch,
                         source,
                         &modes.at[transition->target],
                         transition,
                         signals_acting(context->signals),
                         hypothesis->outside_guards,
                         -1,
                         -1};
    if (context->self->fresh || is_compound(transition) || !STATE_COUNT(context->tables)) {
        region_anywhere(&context->scratch->region, context->tables->shape);
        return 1;
    }
    for (int at = 0; at < source->transitions.size; at++)
        crossing.outside_guards &= !source->transitions.at[at].thresholds.size;
    return crossing_arrive(&crossing, &hypothesis->region);
}

static void tracker_advance_continuous(const Context *context, Hypothesis *hypothesis,
                                       const EventRecord *record) {
    const int index = hypothesis->mode;
    const Mode *mode = local_with_guards(&context->scratch->local, context->tables,
                                         &context->tables->modes.at[index], context->signals);
    const Events *events = &context->self->events;
    Region *region = &context->scratch->region;
    EventRecord after;
    for (int place = 0; place < mode->transitions.size; place++) {
        const Transition *transition = &mode->transitions.at[place];
        if (!events_take(events, context->tables, record, index, place, context->signals, 1,
                         &after))
            continue;
        if (!tracker_switch_between(context, hypothesis, mode, transition)) {
            if (after.awaited == record->awaited && transition->edges.size &&
                transition->guard.size)
                blame(&context->self->evidence, CAUSE_GUARD, index, transition->number,
                      &transition->guard.at[0], &hypothesis->region);
        } else if (tracker_observe(context, region, transition->target)) {
            tracker_occupy(context, transition->target, region);
            tracker_add_successor(context, transition->target, region, &after, 0, 0);
            tracker_note_jump(context, transition);
        }
    }
    if (!events_stay(events, context->tables, record, mode, context->signals)) return;
    if (FD_VOTES == 1) region = &hypothesis->region;
    tracker_predict(context, region, hypothesis, mode);
    if (tracker_observe(context, region, index) &&
        (context->self->fresh || tracker_avoid_guards(context, region, index, mode))) {
        tracker_occupy(context, index, region);
        tracker_add_successor(context, index, region, record, !context->self->fresh,
                              hypothesis->piece);
    }
}

static int tracker_attempt(const Context *context, int using, int anticipate) {
    Tracker *self = context->self;
    Hypotheses *hypotheses = HYPOTHESES(self);
    self->using = using;
    SUCCESSORS(self)->count = self->occupied_count = self->resetting = self->blind = 0;
#if FD_VARYING
    self->has_step = 0;
#endif
    for (int at = 0; at < hypotheses->count; at++) {
        Hypothesis *hypothesis = &hypotheses->at[at];
        EventRecord record = hypothesis->record;
        if (FD_LATE > 0 && record.awaited >= 0) {
            record = anticipate ? events_confirm(context->tables, record, context->signals)
                                : record_clear(record.taken);
            if (record.awaited >= 0 && record.due <= context->signals->number) {
                const Transition *late =
                    &context->tables->modes.at[record.awaited_mode].transitions.at[record.awaited];
                evidence_note(&self->evidence, CAUSE_LATE, record.awaited_mode, late->number,
                              late->guard.size ? first_state(&late->guard.at[0]) : -1, NO_EXTENT,
                              0.0);
                continue;
            }
        }
        if (using == EVENTS_ONLY)
            tracker_follow_events(context, hypothesis->mode, &record, anticipate);
        else if (HAS_SLICES(context->tables))
            tracker_advance_continuous(context, hypothesis, &record);
        else
            tracker_advance_sampled(context, hypothesis, &record);
    }
    return SUCCESSORS(self)->count > 0;
}

static const Region *tracker_reading_box(const Context *context) {
    const Tracker *self = context->self;
    Region *region = &context->scratch->region, *whole = &context->scratch->firing;
    for (int place = 0; place < self->occupied_count; place++) {
        const Mode *mode = &context->tables->modes.at[self->occupied[place]];
        region_anywhere(region, context->tables->shape == WINDOW ? BOX : context->tables->shape);
        if (IS_NONLINEAR(mode->output_equations))
            mode = sense(&context->scratch->sensing, &context->scratch->local.flow.relaxations,
                         &context->work, mode, region, &context->signals->now);
        for (int at = 0; at < mode->sensors.size; at++)
            measure(region, &context->work, &mode->sensors.at[at], &context->signals->now, 0, 0);
        for (int at = 0; at < mode->invariant.size; at++) {
            const Strip *strip = &mode->invariant.at[at];
            region_cut(region, &context->work, strip->terms, strip->low, strip->high);
        }
        if (!place) region_box(whole, region);
        region_merge(whole, &context->work, region);
    }
    return whole;
}

static void tracker_restart(const Context *context) {
    Tracker *self = context->self;
    const Region *box = tracker_reading_box(context);
    memcpy(self->low, box->low, sizeof self->low), memcpy(self->high, box->high, sizeof self->high);
    for (int at = 0; !self->resetting && at < SUCCESSORS(self)->count; at++) {
        memcpy(SUCCESSORS(self)->at[at].region.low, self->low, sizeof self->low);
        memcpy(SUCCESSORS(self)->at[at].region.high, self->high, sizeof self->high);
    }
}

static void tracker_blame_switches(const Context *context) {
    Tracker *self = context->self;
    const Hypothesis *first = &HYPOTHESES(self)->at[0];
    const int by_edge =
        self->events.immediate_count || self->events.pending_until == context->signals->number;
    const int subject =
        by_edge ? events_unexplained_edge(&self->events)
                : events_wrong_level(context->tables, first->record.taken,
                                     &context->tables->modes.at[first->mode], context->signals);
    self->evidence.cause = CAUSE_NONE;
    evidence_note(&self->evidence, by_edge ? CAUSE_EVENT : CAUSE_LEVEL, first->mode, subject, -1,
                  NO_EXTENT, 0.0);
}

static void tracker_resume_in_any_mode(const Context *context) {
    const ModeList modes = context->tables->modes;
    const EventRecord record = record_clear(context->signals->number);
    region_anywhere(&context->scratch->region, context->tables->shape);
    for (int lenient = 0; !context->self->occupied_count; lenient = 1) {
        for (int index = 0; index < modes.size; index++) {
            if (!lenient && events_wrong_level(context->tables, record.taken, &modes.at[index],
                                               context->signals) >= 0)
                continue;
            tracker_occupy(context, index, 0);
            tracker_add_successor(context, index, &context->scratch->region, &record, 0, 0);
        }
    }
}

static int tracker_recover(const Context *context, int with_sets, int tolerant) {
    int conflict = CONFLICT_D;
    if (with_sets && tolerant && tracker_attempt(context, UNMEASURED, 1)) return CONFLICT_D;
    if (!tracker_attempt(context, EVENTS_ONLY, 0)) {
        conflict = CONFLICT_E;
        tracker_blame_switches(context);
        context->self->jumped = 1;
        tracker_resume_in_any_mode(context);
    }
    tracker_restart(context);
    for (int at = 0; at < FD_TRIPS; at++) history_forget(&context->self->histories[at]);
    return conflict;
}

static inline void tracker_read_trips(const Context *context) {
    Tracker *self = context->self;
    const Hypotheses *hypotheses = HYPOTHESES(self);
    int known = !(self->fresh || self->resetting), one_flow = 1;
    for (int at = 0; HAS_SLICES(context->tables) && at < hypotheses->count; at++) {
        const Hypothesis *hypothesis = &hypotheses->at[at];
        const TransitionList transitions = context->tables->modes.at[hypothesis->mode].transitions;
        EventRecord after;
        for (int place = 0; place < transitions.size; place++)
            if (!transitions.at[place].smooth &&
                events_take(&self->events, context->tables, &hypothesis->record, hypothesis->mode,
                            place, context->signals, 1, &after))
                known = known && !transitions.at[place].reset.size &&
                        !is_compound(&transitions.at[place]),
                one_flow = 0;
    }
    for (int place = 0; place < context->tables->trips.size; place++) {
        const Trip *trip = &context->tables->trips.at[place];
        SwitchHistory *history = &self->histories[place];
        if (self->fresh) history_forget(history);
        history_open(history, trip, known, context->signals, FD_SKEW);
        for (int at = 0; known && trip->memory && at < hypotheses->count; at++)
            history_start(history, trip, &context->scratch->local, context->tables,
                          hypotheses->at[at].mode, &hypotheses->at[at].region, one_flow,
                          signals_acting(context->signals));
        history_reports(history, trip, &context->signals->now, FD_SKEW);
    }
}

#if FD_VARYING
static inline int tracker_try_assumption(const Context *context, int explained) {
    Tracker *self = context->self;
    const int64_t number = context->signals->number;
    if (!(explained && assumption_review(&self->assumption, self->low, self->high,
                                         STATE_COUNT(context->tables), number))) {
        assumption_end(&self->assumption, number);
        self->fresh = self->started = self->jumped = 1;
        for (int at = 0; at < FD_TRIPS; at++)
            history_forget(&self->histories[at]), self->histories[at].report_count = 0;
        explained = tracker_attempt(context, EVERYTHING, 1);
        self->blind = 1;
    } else if (self->assumption.radius != 0) {
        const Region *box = tracker_reading_box(context);
        memcpy(self->low, box->low, sizeof self->low),
            memcpy(self->high, box->high, sizeof self->high);
        self->blind = self->jumped = 1;
    }
    return explained;
}
#endif

static inline void tracker_review(const Context *context) {
    const Splitting splitting = {context->tables, &context->signals->now,
                                 &context->scratch->local.flow.relaxations};
    const IntList states = context->tables->unmeasured;
    const int sides = 2 * states.size,
              reviews = context->tables->capacity.stages / (REVIEW * sides);
    const int apart = REVIEW * AT_LEAST_ONE(reviews);
    const int turn = (int)(context->signals->number / apart % sides);
    Hypotheses *hypotheses = HYPOTHESES(context->self);
    if (FD_PIECES > 1 && context->tables->pieces > 1) splitting_review(&splitting, hypotheses);
    for (int at = 0; context->signals->number % apart == 0 && at < hypotheses->count; at++)
        region_tighten(&hypotheses->at[at].region, &context->work, states.at[turn / 2], turn % 2,
                       &context->scratch->region.as.large.window);
}

static inline int tracker_advance(const Context *context, int with_sets, int tolerant) {
    Tracker *self = context->self;
    int conflict = 0, explained;
    events_note(&self->events, context->tables, context->signals);
    if (FD_TRIPS) tracker_read_trips(context);
    self->evidence.cause = CAUSE_NONE;
    self->started = self->fresh;
    self->jumped = self->resetting || self->fresh;
    explained = tracker_attempt(context, with_sets ? EVERYTHING : EVENTS_ONLY, 1);
#if FD_VARYING
    if (self->assumption.radius != 0) explained = tracker_try_assumption(context, explained);
#endif
    if (explained) {
        self->evidence.cause = CAUSE_NONE;
        if (!with_sets) tracker_restart(context);
    } else {
        conflict = tracker_recover(context, with_sets, tolerant);
    }
    self->side = !self->side;
    if (FD_VARYING && context->tables->unmeasured.size && with_sets &&
        context->signals->number % REVIEW == 0)
        tracker_review(context);
    self->fresh = 0;
    return conflict;
}

#endif
