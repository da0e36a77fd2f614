/* The tabu walk of vectorised.py, for a quadratic objective over linear rows.
 *
 * compiled.py owns all memory, and mirrors the structures field by field.
 * A step is a variable's index to go up by one, or that plus n to go down.
 */

#include <math.h>
#include <stdint.h>
#include <string.h>

typedef int64_t Index;

typedef struct {
    Index *start, *index;
    double *value;
} Sparse;

typedef struct {
    Index count, stale_count;
    Sparse by_row, by_column;
    double *lower, *upper, *reach; /* reach: a row's largest coefficient */
    double *activity, *violation, *weight;
    double *parts, *change; /* what a step adds to the penalty: by entry, and summed by step */
    Index *stale, *is_stale, *has_parts;
} Rows;

typedef struct {
    Index n, groups, slot_count, trade_count, trades_tried;
    Index has_flips, has_swaps, is_one_hot, is_permutation, iteration;
    uint64_t random;
    double value, best_value, target, rounding, work;
    double price, lowest_price, highest_price, when_feasible, when_promising, when_unpromising;
    double weight_growth, tenure, brief_tenure, ageing;
    double *z, *best, *lower, *upper, *gradient, *half_diagonal;
    double *own_cost, *cost; /* by step; infinite where a bound blocks it */
    double *dense_hessian, *strongest, *dense_rows, *group_weight, *slot_weight, *joint_costs;
    Index *free_again, *group, *holder, *priced_holder, *slot, *table, *trades;
    Sparse hessian;
    Rows rows, slots;
} Walk;

typedef struct {
    double cost, record; /* a tabu move counts only below the record */
    Index count, steps[4];
} Move;

enum { SHORTLIST = 40 };

static inline double larger(double a, double b) { return a > b ? a : b; }

static inline double smaller(double a, double b) { return a < b ? a : b; }

static inline Index variable(const Walk *w, Index step) { return step < w->n ? step : step - w->n; }

static double uniform(Walk *w) { /* xorshift */
    w->random ^= w->random << 13;
    w->random ^= w->random >> 7;
    w->random ^= w->random << 17;
    return (double)(w->random >> 11) * 0x1p-53;
}

static inline double coupling(const Walk *w, Index i, Index j) {
    if (w->dense_hessian) return w->dense_hessian[i * w->n + j];
    Index low = w->hessian.start[i], end = w->hessian.start[i + 1];
    for (Index high = end; low < high;) {
        Index middle = (low + high) / 2;
        if (w->hessian.index[middle] < j) low = middle + 1;
        else high = middle;
    }
    return low < end && w->hessian.index[low] == j ? w->hessian.value[low] : 0.0;
}

static inline int is_tabu(const Walk *w, Index step) { return w->free_again[step] > w->iteration; }

static inline double excess(const Rows *r, Index i, double activity) {
    return larger(larger(r->lower[i] - activity, activity - r->upper[i]), 0.0);
}

/* Rows */

static void reprice(Walk *w, Rows *r, Index i) {
    double activity = r->activity[i];
    Index matters = excess(r, i, activity + r->reach[i]) + excess(r, i, activity - r->reach[i]) > 0;
    if (!matters && !r->has_parts[i]) return;
    r->has_parts[i] = matters;
    double weight = r->weight[i], violation = r->violation[i];
    for (Index e = r->by_row.start[i]; e < r->by_row.start[i + 1]; e++) {
        double up = weight * (excess(r, i, activity + r->by_row.value[e]) - violation);
        double down = weight * (excess(r, i, activity - r->by_row.value[e]) - violation);
        r->change[r->by_row.index[e]] += up - r->parts[2 * e];
        r->change[r->by_row.index[e] + w->n] += down - r->parts[2 * e + 1];
        r->parts[2 * e] = up, r->parts[2 * e + 1] = down;
    }
    w->work += 4 * (double)(r->by_row.start[i + 1] - r->by_row.start[i]);
}

/* Violated rows gain weight, and stay stale. Returns their weighted violation. */
static double refresh(Walk *w, Rows *r) {
    Index count = r->stale_count;
    double penalty = 0;
    r->stale_count = 0;
    for (Index k = 0; k < count; k++) {
        Index i = r->stale[k];
        r->violation[i] = excess(r, i, r->activity[i]);
        if ((r->is_stale[i] = r->violation[i] > 0)) {
            r->weight[i] += w->weight_growth;
            r->stale[r->stale_count++] = i;
            penalty += r->weight[i] * r->violation[i];
        }
        reprice(w, r, i);
    }
    w->work += 8 * (double)count;
    return penalty;
}

static void shift(Rows *r, Index j, double direction) {
    for (Index e = r->by_column.start[j]; e < r->by_column.start[j + 1]; e++) {
        Index i = r->by_column.index[e];
        r->activity[i] += direction * r->by_column.value[e];
        if (!r->is_stale[i]) r->is_stale[i] = 1, r->stale[r->stale_count++] = i;
    }
}

/* Moves */

static inline int wins(const Move *move, double cost, int tabu) {
    return cost < move->cost && (!tabu || cost < move->record);
}

static inline void offer_pair(const Walk *w, Move *move, double cost, Index first, Index second) {
    if (cost < move->cost && wins(move, cost, is_tabu(w, first) || is_tabu(w, second)))
        *move = (Move){cost, move->record, 2, {first, second}};
}

static inline double with_slots(const Walk *w, Index step) {
    return w->slots.count ? w->cost[step] + w->price * w->slots.change[step] : w->cost[step];
}

/* The least of four costs, found without a branch, since most fours hold nothing of use. */
static inline double least_of_four(const double *cost) {
    return smaller(smaller(cost[0], cost[1]), smaller(cost[2], cost[3]));
}

static void flips(const Walk *restrict w, Move *restrict move) {
    for (Index first = 0, end = 2 * w->n; first < end; first += 4) {
        if (!w->slots.count && first + 4 <= end && least_of_four(w->cost + first) >= move->cost) continue;
        for (Index step = first; step < first + 4 && step < end; step++) {
            double cost = with_slots(w, step);
            if (wins(move, cost, is_tabu(w, step)) && w->group[variable(w, step)] < 0)
                *move = (Move){cost, move->record, 1, {step}};
        }
    }
}

/* A group changes its choice. */
static void one_hot_swaps(Walk *w, Move *move) {
    for (Index j = 0; j < w->n; j++) {
        if (w->group[j] < 0) continue;
        Index old = w->holder[w->group[j]], down = old + w->n;
        offer_pair(w, move, with_slots(w, j) + with_slots(w, down) - coupling(w, old, j), down, j);
    }
    w->work += 3 * (double)w->n;
}

static inline int lowers_its_group(const Walk *w, Index step) {
    return (w->group_weight[variable(w, step)] < 0) == (step < w->n);
}

static inline void offer_swap(const Walk *w, Move *move, Index plus, Index minus) {
    Index i = variable(w, plus), j = variable(w, minus);
    double sign = (plus < w->n) == (minus < w->n) ? 1 : -1;
    if (i != j && w->group[i] == w->group[j])
        offer_pair(w, move, w->cost[plus] + w->cost[minus] + sign * coupling(w, i, j), plus, minus);
}

/* Two steps that cancel in their group's row. The cheapest pair rules out most of the others. */
static void swaps(Walk *w, Move *move) {
    Index lists[2][SHORTLIST], lengths[2] = {0, 0}, cheapest[2] = {0, 0};
    double least[2] = {INFINITY, INFINITY};
    for (Index step = 0; step < 2 * w->n; step++) {
        int side = lowers_its_group(w, step);
        if (w->cost[step] < least[side] && w->group[variable(w, step)] >= 0 && !is_tabu(w, step))
            least[side] = w->cost[step], cheapest[side] = step;
    }
    if (least[0] + least[1] == INFINITY) return;
    offer_swap(w, move, cheapest[0], cheapest[1]);
    for (Index step = 0; step < 2 * w->n; step++) {
        Index j = variable(w, step), side = lowers_its_group(w, step), *list = lists[side], place = lengths[side];
        double cost = w->cost[step];
        if (!(cost + least[!side] - w->strongest[j] < move->cost) || w->group[j] < 0 || is_tabu(w, step)) continue;
        if (place < SHORTLIST) lengths[side]++;
        else if (cost >= w->cost[list[--place]]) continue;
        for (; place && w->cost[list[place - 1]] > cost; place--) list[place] = list[place - 1];
        list[place] = step;
    }
    for (Index *plus = lists[0]; plus < lists[0] + lengths[0]; plus++)
        for (Index *minus = lists[1]; minus < lists[1] + lengths[1]; minus++) {
            if (w->cost[*plus] + w->cost[*minus] - w->strongest[variable(w, *plus)] >= move->cost) break;
            offer_swap(w, move, *plus, *minus);
        }
    w->work += 8 * (double)w->n + 4 * (double)(lengths[0] * lengths[1]);
}

/* One variable up and another down, which keeps a tight knapsack row where single steps cannot. */
static void trades(Walk *w, Move *move, double penalty) {
    const Rows *r = &w->rows;
    Index n = w->n, tried = w->trade_count < w->trades_tried ? w->trade_count : w->trades_tried;
    Index first = (Index)(uniform(w) * (double)(w->trade_count - tried));
    for (Index k = first; k < first + tried; k++) {
        Index up = w->trades[2 * k], down = w->trades[2 * k + 1];
        double cost = w->own_cost[up] + w->gradient[up] + w->own_cost[down + n] - w->gradient[down];
        cost -= w->price * penalty;
        if (cost - w->strongest[up] >= move->cost) continue;
        cost -= coupling(w, up, down);
        const double *adds = w->dense_rows + up * r->count, *takes = w->dense_rows + down * r->count;
        Index i = 0;
        for (; i < r->count && cost < move->cost; i++)
            cost += w->price * r->weight[i] * excess(r, i, r->activity[i] + adds[i] - takes[i]);
        offer_pair(w, move, cost, up, down + n);
        w->work += 4 + 2 * (double)i;
    }
    w->work += 3 * (double)tried;
}

/* What the couplings add to the four steps of an exchange. */
static double joint_cost(const Walk *w, Index old_a, Index old_b, Index new_a, Index new_b) {
    double across = coupling(w, old_a, new_a) + coupling(w, old_a, new_b);
    across += coupling(w, old_b, new_a) + coupling(w, old_b, new_b);
    return coupling(w, old_a, old_b) + coupling(w, new_a, new_b) - across;
}

/* What the slot that `old` leaves adds to the penalty, once `new` takes its place. */
static inline double slot_cost(const Walk *w, Index old, Index new) {
    const Rows *s = &w->slots;
    Index i = w->slot[old];
    double after = excess(s, i, s->activity[i] - w->slot_weight[old] + w->slot_weight[new]);
    return w->price * s->weight[i] * (after - s->violation[i]);
}

/* Two groups trade slots. Their joint cost is kept until one of them makes another choice. */
static void exchanges(Walk *w, Move *move) {
    for (Index a = 0; a < w->groups; a++) {
        Index old_a = w->holder[a], slot_a = w->slot[old_a];
        for (Index b = 0; b < a; b++) {
            Index old_b = w->holder[b], slot_b = w->slot[old_b];
            Index new_a = w->table[a * w->slot_count + slot_b], new_b = w->table[b * w->slot_count + slot_a];
            if (slot_a == slot_b || new_a < 0 || new_b < 0) continue;
            double *joint = w->joint_costs + a * w->groups + b;
            if (old_a != w->priced_holder[a] || old_b != w->priced_holder[b])
                *joint = joint_cost(w, old_a, old_b, new_a, new_b);
            double cost = *joint + w->cost[new_a] + w->cost[new_b] + w->cost[old_a + w->n] + w->cost[old_b + w->n];
            if (!w->is_permutation) cost += slot_cost(w, old_a, new_b) + slot_cost(w, old_b, new_a);
            if (cost < move->cost && wins(move, cost, is_tabu(w, new_a) && is_tabu(w, new_b)))
                *move = (Move){cost, move->record, 4, {old_a + w->n, old_b + w->n, new_a, new_b}};
        }
    }
    memcpy(w->priced_holder, w->holder, (size_t)w->groups * sizeof(Index));
    w->work += (double)(w->groups * (3 * w->groups + 40));
}

/* The walk */

static void take(Walk *w, Index step, double draw) {
    Index n = w->n, j = variable(w, step), joins_a_group = step < n && w->group[j] >= 0;
    double direction = step < n ? 1 : -1;
    w->value += direction * w->gradient[j] + w->half_diagonal[j];
    w->z[j] += direction;
    for (Index e = w->hessian.start[j]; e < w->hessian.start[j + 1]; e++)
        w->gradient[w->hessian.index[e]] += direction * w->hessian.value[e];
    double own_cost = w->half_diagonal[j] + w->ageing * (double)(w->iteration + 1);
    w->own_cost[j] = w->z[j] < w->upper[j] ? own_cost : INFINITY;
    w->own_cost[j + n] = w->z[j] > w->lower[j] ? own_cost : INFINITY;
    if (joins_a_group && w->is_one_hot) w->holder[w->group[j]] = j;
    shift(&w->rows, j, direction);
    if (w->slots.count) shift(&w->slots, j, direction);
    double tenure = draw * (joins_a_group ? w->brief_tenure : w->tenure);
    w->free_again[step < n ? step + n : j] = w->iteration + 3 + (Index)tenure;
    w->work += (double)(w->hessian.start[j + 1] - w->hessian.start[j]);
}

static void price_steps(Walk *w) {
    Index n = w->n;
    double *restrict cost = w->cost, price = w->price;
    for (Index j = 0; j < n; j++) {
        cost[j] = w->own_cost[j] + w->gradient[j];
        cost[j + n] = w->own_cost[j + n] - w->gradient[j];
    }
    if (w->rows.count)
        for (Index step = 0; step < 2 * n; step++) cost[step] += price * w->rows.change[step];
    w->work += 40 + 1.5 * (double)n;
}

static void iterate(Walk *w) {
    double penalty = refresh(w, &w->rows), factor = w->when_feasible;
    Move move = {INFINITY, -INFINITY, 0, {0}};
    if (penalty + refresh(w, &w->slots) == 0) {
        if (w->table && w->is_permutation) /* exchanges alone keep it whole, and reach every other */
            w->slots.count = w->has_swaps = 0;
        if (w->value < w->best_value - w->rounding) {
            memcpy(w->best, w->z, (size_t)w->n * sizeof(double));
            w->best_value = w->value;
        }
        move.record = w->best_value - w->value - w->rounding;
    } else {
        int is_promising = w->value < fmin(w->best_value, w->target) - w->rounding;
        factor = is_promising ? w->when_promising : w->when_unpromising;
    }
    w->price = fmin(larger(factor * w->price, w->lowest_price), w->highest_price);
    price_steps(w);
    if (w->has_flips) flips(w, &move);
    if (w->has_swaps) (w->is_one_hot ? one_hot_swaps : swaps)(w, &move);
    if (w->trade_count) trades(w, &move, penalty);
    if (w->table) exchanges(w, &move);
    double draw = uniform(w);
    for (Index k = 0; k < move.count; k++) take(w, move.steps[k], draw);
}

/* Until that iteration, or until `work` has passed that much. */
void walk(Walk *w, Index last_iteration, double most_work) {
    for (; w->iteration < last_iteration && w->work < most_work; w->iteration++) iterate(w);
}

Index size_of_a_walk(void) { return sizeof(Walk); }
