// Clocks the compiled gateware, and models what is wired to its pads: the SPI lines, the translator
// and the sync wire. Python gets the edges of each port, and supplies the strips' answers.
#include <algorithm>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "Vboard.h"
#include "verilated.h"

namespace {

constexpr int PORTS = 15;
constexpr uint32_t ALL = (1u << PORTS) - 1, DIR = 1u << PORTS;
constexpr int64_t NEVER = INT64_MAX;
// About 10 µs. This value puts steps on whole nanoseconds, as in the model, so that both round alike.
constexpr int LOCK_TICKS = 302;

enum Fault : uint32_t { PAD_FIGHT = 1, MISO_UNSELECTED = 2, PSRAM_SELECTED = 4 };

int64_t tick_ps(int64_t tick) { return tick * 100000 / 3; }

template <typename Visit> void each_bit(uint32_t bits, Visit visit) {
    for (; bits; bits &= bits - 1) visit(__builtin_ctz(bits));
}

struct Port {
    std::vector<int64_t> edges, taken, answer;  // ns
    size_t answered = 0;
};

struct Board {
    VerilatedContext context;
    std::unique_ptr<Vboard> fpga;  // empty while unconfigured
    int age = 0;
    Port ports[PORTS];
    uint32_t pin_low = 0, pin_high = 0, unadapted = 0, line_high = 0;
    std::vector<uint32_t> shorts;
    uint64_t outputs = ~0ull;
    uint32_t inverted = 0;  // ports whose strips take a low for a pulse
    uint32_t driven = 0, answers = 0, traced = 0, faults = 0;
    int64_t next_answer = NEVER, traced_at = 0;
    bool selected = false, dir = true, turned = false, tracing = false;
    std::string trace, trace_taken;

    void record(int64_t ns, uint32_t lines) {
        if (tracing && lines != traced) {
            if (ns != traced_at) trace += '#' + std::to_string(ns) + '\n';
            each_bit(lines ^ traced, [&](int bit) { trace += {char('0' + (lines >> bit & 1)), char('A' + bit), '\n'}; });
            traced_at = ns;
        }
        traced = lines;
    }

    void play_answers(int64_t ns) {
        next_answer = NEVER;
        answers = 0;
        for (int index = 0; index < PORTS; index++) {
            Port &port = ports[index];
            while (port.answered < port.answer.size() && port.answer[port.answered] <= ns) port.answered++;
            if (port.answered < port.answer.size()) next_answer = std::min(next_answer, port.answer[port.answered]);
            answers |= (port.answered & 1) << index;
        }
    }

    // The translator, and the faults on either side of it.
    void settle(int64_t ns) {
        uint32_t enabled = fpga ? fpga->ports_oe : 0, levels = fpga ? fpga->ports_o : 0;
        bool new_dir = !fpga || fpga->dir_o;
        if (enabled && !new_dir) faults |= PAD_FIGHT;
        if (fpga && !fpga->psram_cs_n_o) faults |= PSRAM_SELECTED;
        turned |= new_dir != dir;
        dir = new_dir;

        uint32_t released = unadapted | (dir ? 0 : answers | line_high);
        uint32_t pins = (levels & enabled) | (released & ~enabled & ALL);
        for (uint32_t joined : shorts)
            if ((pins & joined) != joined) pins &= ~joined;  // the low side wins
        pins = (pins | pin_high) & ~pin_low;
        if (fpga) fpga->ports_i = pins;

        uint32_t now_driven = dir ? pins & ~unadapted : 0;
        each_bit(now_driven ^ driven, [&](int bit) { ports[bit].edges.push_back(ns); });
        driven = now_driven;
        record(ns, (dir ? driven | DIR : answers) | line_high);
    }

    void tick(int64_t ns, bool sync) {
        if (!fpga) return;
        if (age < LOCK_TICKS) fpga->locked = ++age == LOCK_TICKS;
        fpga->sync_in_i = sync;
        fpga->sys = 1;
        fpga->eval();
        fpga->sys = 0;
        fpga->eval();
        uint64_t now = fpga->ports_o | uint64_t(fpga->ports_oe) << 16 | uint64_t(fpga->dir_o) << 32 |
                       uint64_t(fpga->psram_cs_n_o) << 33;
        bool answer_due = ns >= next_answer;
        if (answer_due) play_answers(ns);
        if (answer_due || now != outputs) settle(ns);
        outputs = now;
    }

    void set_spi(bool sck, bool mosi) {
        if (!fpga) return;
        fpga->sck_i = sck;
        fpga->mosi_i = mosi;
        fpga->cs_n_i = !selected;
        fpga->eval();
        if (fpga->miso_oe && !selected) faults |= MISO_UNSELECTED;
    }

    bool miso() const { return !fpga || !fpga->miso_oe || fpga->miso_o; }
};

// Boards that share their time.
struct Bench {
    std::vector<Board *> boards;
    int64_t now = 0, ticks = 0;  // `now` is in ps
    // What the host is doing: waiting until `end`, or shifting until then.
    Board *target = nullptr;
    std::vector<uint8_t> sent, received;
    int64_t begin = 0, end = 0;
    double half_period = 0;
    size_t half = 0;

    // Returns false early when a board has turned its lines around, since the strips must then be asked.
    bool clock_until(int64_t ps) {
        for (int64_t at; (at = tick_ps(ticks)) <= ps;) {
            bool sync = false, turned = false;
            for (Board *board : boards) sync |= board->fpga && board->fpga->sync_out_o;
            for (Board *board : boards) {
                board->tick(at / 1000, sync && !(board->fpga && board->fpga->sync_out_o));
                turned |= board->turned;
            }
            ticks++;
            now = at;
            if (turned) return false;
        }
        now = ps;
        return true;
    }

    bool run() {
        // Mode 0: MOSI changes as SCK falls, and both sides sample as it rises.
        for (size_t halves = 16 * sent.size(); target && half <= halves; half++) {
            if (!clock_until(begin + int64_t(half * half_period))) return false;
            size_t bit = std::min(half, halves - 1) / 2;
            if (half & 1) received[bit / 8] |= target->miso() << (7 - bit % 8);
            target->set_spi(half & 1, sent[bit / 8] >> (7 - bit % 8) & 1);
        }
        if (std::none_of(boards.begin(), boards.end(), [](Board *board) { return bool(board->fpga); }))
            ticks = std::max(ticks, end * 3 / 100000);
        return clock_until(std::max(end, now));
    }
};

}  // namespace

extern "C" {

Bench *bench_new() { return new Bench; }
void bench_free(Bench *bench) { delete bench; }
int64_t bench_now(Bench *bench) { return bench->now / 1000; }
int bench_run(Bench *bench) { return bench->run(); }
const uint8_t *bench_received(Bench *bench) { return bench->received.data(); }

void bench_wait(Bench *bench, int64_t ns) {
    bench->target = nullptr;
    bench->end = bench->now + 1000 * ns;
}

void bench_shift(Bench *bench, Board *board, const uint8_t *data, int64_t size, double hz) {
    bench->target = size ? board : nullptr;
    bench->sent.assign(data, data + size);
    bench->received.assign(size, 0);
    bench->half_period = 0.5e12 / hz;
    bench->half = 0;
    bench->begin = bench->end = bench->now;
}

Board *board_new(Bench *bench) {
    bench->boards.push_back(new Board);
    return bench->boards.back();
}

void board_free(Bench *bench, Board *board) {
    bench->boards.erase(std::find(bench->boards.begin(), bench->boards.end(), board));
    Verilated::threadContextp(&board->context);
    delete board;
}

void board_faults(Board *board, uint32_t pin_low, uint32_t pin_high, uint32_t unadapted, uint32_t line_high) {
    board->pin_low = pin_low;
    board->pin_high = pin_high;
    board->unadapted = unadapted;
    board->line_high = line_high;
}

void board_short(Board *board, uint32_t joined) { board->shorts.push_back(joined); }

// Edges alternate between a pulse's start and its end, so changing which level is a pulse makes one.
void board_invert(Bench *bench, Board *board, uint32_t inverted) {
    each_bit(inverted ^ board->inverted, [&](int bit) { board->ports[bit].edges.push_back(bench->now / 1000); });
    board->inverted = inverted;
}

// Returns the levels that the trace starts from.
uint32_t board_trace(Board *board) {
    board->tracing = true;
    return board->traced = DIR | board->line_high;
}

int64_t board_traced_at(Board *board) { return board->traced_at; }

// The VCD lines since the last call.
const char *board_take_trace(Board *board) {
    board->trace_taken.swap(board->trace);
    board->trace.clear();
    return board->trace_taken.c_str();
}

void board_configure(Bench *bench, Board *board, int running) {
    Verilated::threadContextp(&board->context);
    board->fpga.reset();
    if (running) {
        board->context.threads(1);
        board->fpga = std::make_unique<Vboard>(&board->context);
    }
    board->age = 0;
    board->set_spi(false, false);
    board->settle(bench->now / 1000);
}

void board_select(Board *board, int selected) {
    board->selected = selected;
    board->set_spi(false, false);
}

// 0 if DIR has not changed since the last call, else 1 if it fell and 2 if it rose.
int board_turn(Board *board) {
    int turn = board->turned ? 1 + board->dir : 0;
    board->turned = false;
    return turn;
}

uint32_t board_take_faults(Board *board) {
    uint32_t faults = board->faults;
    board->faults = 0;
    return faults;
}

// Hands over a port's edges up to its last rest of more than `gap`, and how far that knowledge reaches.
int64_t port_take(Bench *bench, Board *board, int index, int64_t gap, const int64_t **taken, int64_t *until) {
    Port &port = board->ports[index];
    std::vector<int64_t> &edges = port.edges;
    size_t count = edges.size();
    *until = bench->now / 1000;
    if (count && (count & 1 || (board->dir && *until - edges.back() <= gap))) {
        count = (count - 1) & ~size_t(1);
        while (count && edges[count] - edges[count - 1] <= gap) count -= 2;
        *until = edges[count];
    }
    port.taken.assign(edges.begin(), edges.begin() + count);
    edges.erase(edges.begin(), edges.begin() + count);
    *taken = port.taken.data();
    return count;
}

void port_answer(Board *board, int index, const int64_t *edges, int64_t count) {
    board->ports[index].answer.assign(edges, edges + count);
    board->ports[index].answered = 0;
    board->next_answer = 0;
}
}
