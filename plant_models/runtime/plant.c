#ifndef FD_PLANT
#define FD_PLANT
#include "clock.c"
#include "flow.c"
#include "noise.c"

enum { BAD_NOISE = 1, BAD_MODE };

#define PORTS TABLES.ports
#define MOST_REALS AT_LEAST_ONE(FD_REALS)

typedef struct {
    Noise noise;
    int kind, regimes[FD_AUTOMATA];
    int levels[AT_LEAST_ONE(FD_SWITCHES)], requests[AT_LEAST_ONE(FD_SWITCHES)];
    double states[MOST_STATES];
    double signals[MOST_REALS], measured[MOST_REALS], commands[MOST_REALS], rule_values[MOST_REALS];
} Block;

static inline int plant_is_due(const Block *self, const Jump *jump, const Vector *x) {
    if (!jump->urgent && !jump->edges.size) return 0;
    for (int at = 0; !jump->urgent && at < jump->edges.size; at++) {
        const Level edge = jump->edges.at[at];
        if (self->requests[edge.switch_index] != edge.value ||
            self->levels[edge.switch_index] == edge.value)
            return 0;
    }
    return flow_holds(jump->guard, x->at);
}

static inline Vector plant_take(Block *self, int index, const Jump *jump, Vector x) {
    Vector reset = x;
    self->regimes[index] = jump->target;
    for (int at = 0; at < jump->edges.size; at++)
        self->levels[jump->edges.at[at].switch_index] = jump->edges.at[at].value;
    for (int state = 0; state < jump->reset.size; state++)
        reset.at[state] = evaluate(&jump->reset.at[state], x.at, self->signals);
    return reset;
}

static inline Vector plant_move(Block *self, int index, const Machine *machine, Vector x,
                                const double *acting) {
    const Regime *regime = &machine->regimes.at[self->regimes[index]];
    Vector shares = {{0.0}};
    for (int state = 0; state < machine->states.size; state++)
        shares.at[state] = noise_draw(&self->noise, self->kind, 1.0);
    if (!machine->sub_steps) {
        const Vector moved = flow_motion(regime, &x, acting, &shares);
        return regime->gains.size ? flow_after_sub_step(regime, x, &moved) : moved;
    }
    for (int part = 0; part < machine->sub_steps; part++) {
        const double duration = TABLES.period / machine->sub_steps;
        const Jump *first = 0;
        double when = INFINITY;
        Vector velocity = flow_motion(regime, &x, acting, &shares);
        Vector moved = flow_after_sub_step(regime, x, &velocity);
        for (int at = 0; at < regime->jumps.size; at++) {
            const Jump *jump = &regime->jumps.at[at];
            if (plant_is_due(self, jump, &moved)) {
                const double time =
                    flow_time_to_guard(regime, &x, &velocity, jump->guard, duration);
                if (time < when) first = jump, when = time;
            }
        }
        if (first) {
            x = plant_take(self, index, first, flow_after(regime, x, &velocity, when));
            regime = &machine->regimes.at[first->target];
            velocity = flow_motion(regime, &x, acting, &shares);
            moved = flow_after(regime, x, &velocity, duration - when);
        }
        x = moved;
    }
    return x;
}

static inline void plant_run_machine(Block *self, double *values, int index, const double *acting,
                                     int moving) {
    const Machine *machine = &TABLES.machines.at[index];
    const Regime *regime;
    Vector x = {{0.0}};
    for (int at = 0; at < machine->states.size; at++)
        x.at[at] = self->states[machine->states.at[at]];
    if (moving) x = plant_move(self, index, machine, x, acting);
    for (int at = 0; at < machine->states.size; at++) {
        double *shown = &values[PORTS.true_states + machine->states.at[at]];
        x.at[at] = *shown = machine->owns.at[at] ? x.at[at] : *shown;
    }
    regime = &machine->regimes.at[self->regimes[index]];
    values[PORTS.true_modes + index] = self->regimes[index] + 1;
    for (int at = 0; at < regime->outputs.size; at++) {
        const Output *output = &regime->outputs.at[at];
        const double exact = evaluate(&output->form, x.at, self->signals);
        self->signals[output->signal] =
            exact + noise_draw(&self->noise, self->kind, output->form.radius);
        values[PORTS.reals + output->signal] = self->signals[output->signal];
    }
    for (int at = 0; !machine->sub_steps && at < regime->jumps.size; at++) {
        if (!plant_is_due(self, &regime->jumps.at[at], &x)) continue;
        x = plant_take(self, index, &regime->jumps.at[at], x);
        break;
    }
    for (int at = 0; at < machine->states.size; at++)
        if (machine->owns.at[at]) self->states[machine->states.at[at]] = x.at[at];
}

static void plant_put_out(Block *self, double *values, int moving) {
    double before[MOST_REALS];
    int unsafe = 0;
    memcpy(before, self->signals, sizeof before);
    for (int index = 0; index < TABLES.controls.size; index++) {
        const Control *control = &TABLES.controls.at[index];
        self->signals[control->signal] = self->commands[index];
        values[PORTS.reals + control->signal] =
            self->commands[index] + noise_draw(&self->noise, self->kind, control->noise);
    }
    for (int index = 0; index < FD_AUTOMATA; index++)
        plant_run_machine(self, values, index, TABLES.input_acts_after ? before : self->signals,
                          moving);
    for (int index = 0; index < FD_SWITCHES; index++)
        values[PORTS.switches + index] = self->levels[index];
    for (int index = 0; index < TABLES.flags.size; index++) {
        const Flag *flag = &TABLES.flags.at[index];
        int up = 0;
        for (int at = 0; at < flag->regimes.size; at++)
            up |= flag->regimes.at[at] == self->regimes[flag->machine];
        values[PORTS.flags + index] = up;
    }
    for (int zone = 0; zone < TABLES.unsafe.size; zone++)
        unsafe |= flow_holds(TABLES.unsafe.at[zone], values + PORTS.true_states);
    values[PORTS.safety_violation] = unsafe;
}

static inline void block_init(Block *self) { (void)self; }

static inline int block_start(Block *self, double *values) {
    noise_init(&self->noise, (int)values[PORTS.seed], 0);
    self->kind = (int)values[PORTS.noise];
    if (self->kind < NOISE_NONE || self->kind > NOISE_AT_BOUNDS) return BAD_NOISE;
    for (int state = 0; state < FD_STATES; state++)
        self->states[state] = values[PORTS.start_states + state];
    for (int index = 0; index < FD_AUTOMATA; index++) {
        const RegimeList regimes = TABLES.machines.at[index].regimes;
        const double number = values[PORTS.start_modes + index];
        LevelList levels;
        if (number < 1 || number > regimes.size) return BAD_MODE;
        self->regimes[index] = (int)number - 1;
        levels = regimes.at[self->regimes[index]].levels;
        for (int at = 0; at < levels.size; at++)
            self->levels[levels.at[at].switch_index] = self->requests[levels.at[at].switch_index] =
                levels.at[at].value;
    }
    for (int index = 0; index < TABLES.controls.size; index++) {
        const Control *control = &TABLES.controls.at[index];
        self->commands[index] = self->rule_values[index] =
            least_of(most_of(0.0, control->low), control->high);
    }
    plant_put_out(self, values, 0);
    return 0;
}

static inline void block_watch(Block *self, double *values) { (void)self, (void)values; }

static inline int block_sample(Block *self, double *values, const Clock *clock, int on_time) {
    (void)on_time;
    for (int at = 0; at < TABLES.feedback.size; at++) {
        const Feedback feedback = TABLES.feedback.at[at];
        if (fabs(values[feedback.port]) < INFINITY)
            self->measured[feedback.signal] = values[feedback.port];
    }
    for (int index = 0; index < TABLES.controls.size; index++) {
        const Control *control = &TABLES.controls.at[index];
        double command;
        if (control->command_port >= 0 && fabs(values[control->command_port]) < INFINITY)
            self->rule_values[index] = values[control->command_port];
        for (int at = 0; at < control->rules.size; at++) {
            if (!flow_holds(control->rules.at[at].when, self->measured)) continue;
            self->rule_values[index] =
                evaluate(&control->rules.at[at].value, self->measured, self->signals);
            break;
        }
        command = self->rule_values[index];
        if (control->amplitude != 0)
            command +=
                control->amplitude * sin(control->frequency * ((double)clock->number * FD_PERIOD));
        if (control->has_fail_safe && values[PORTS.fail_safe] != 0) command = control->fail_safe;
        self->commands[index] = least_of(most_of(command, control->low), control->high);
    }
    for (int index = 0; index < FD_SWITCHES; index++) {
        const int port = TABLES.contacts.at[index].command_port;
        if (port >= 0) self->requests[index] = values[port] != 0;
    }
    return 0;
}

static inline void block_publish(Block *self, double *values) {
    for (int index = 0; index < FD_SWITCHES; index++) {
        const Contact *contact = &TABLES.contacts.at[index];
        if (contact->rest >= 0)
            self->levels[index] = contact->rest;
        else if (contact->command_port >= 0 && self->requests[index] == contact->free_level)
            self->levels[index] = contact->free_level;
    }
    plant_put_out(self, values, 1);
}

#endif
