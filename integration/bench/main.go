// Command bench measures hllmesh beside its peers, each in turn, and prints the ratios.
// It is a module of its own, so that the peers are no dependencies of the product.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"time"
)

// A trial does some work, and returns the seconds that one unit of it took.
type trial func() float64

// A comparison is one row of the table: our trial of some work, and a peer's.
type comparison struct {
	// work and peer are the row's first two columns.
	work, peer   string
	ours, theirs trial
}

const comparisonHeading = "| Work | Peer | Ours | Theirs | Our speed: median (least – most) |\n|---|---|--:|--:|--:|"

func main() {
	rounds := flag.Int("rounds", 5, "how often each side of a comparison runs")
	only := flag.String("only", "", "run just the comparisons whose work matches this `regexp`")
	library := flag.Bool("library", false, "measure just the library, and start no other program")
	flag.Parse()
	if err := run(max(*rounds, 1), *only, *library); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// A failure is what [check] panics with.
type failure struct{ error }

// check ends the run after an error. The panic lets deferred calls stop the servers, and [run] then returns the error.
func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

// must is [check] for a call that also returns a value.
func must[T any](v T, err error) T {
	check(err)
	return v
}

// run prints Markdown tables of the comparisons whose work matches a pattern.
func run(rounds int, only string, justLibrary bool) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case failure:
			err = r.error
		default:
			panic(r)
		}
	}()
	chosen := must(regexp.Compile(only))
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()

	measureLibrary(ctx, rounds, chosen)
	if justLibrary {
		return nil
	}

	programs := newRunner(ctx)
	defer programs.close()
	fmt.Println("\n" + comparisonHeading)
	for _, c := range programs.comparisons() {
		check(ctx.Err())
		if chosen.MatchString(c.work) {
			c.run(rounds)
			programs.stopServers()
		}
	}
	programs.measureBesideRedis(rounds, chosen)
	return nil
}

// run times the two sides, and prints the row.
func (c comparison) run(rounds int) {
	times := inTurn(rounds, c.ours, c.theirs)
	ours, theirs := times[0], times[1]
	speeds := ratios(theirs, ours)

	speed := fmt.Sprintf("%s× (%s – %s)", round(median(speeds)), round(slices.Min(speeds)), round(slices.Max(speeds)))
	fmt.Printf("| %s | %s | %s | %s | %s |\n", c.work, c.peer, formatTime(median(ours)), formatTime(median(theirs)), speed)
}

// inTurn returns the times of each trial. They take turns, so that a change in the machine's speed hits all alike.
func inTurn(rounds int, trials ...trial) [][]float64 {
	// The first round is not counted. It warms the caches, and makes the keys.
	for _, t := range trials {
		t()
	}

	times := make([][]float64, len(trials))
	for range rounds {
		for i, t := range trials {
			times[i] = append(times[i], t())
		}
	}
	return times
}

// ratios divides each value of a by that of the same round in b.
func ratios(a, b []float64) []float64 {
	quotients := make([]float64, len(a))
	for i := range a {
		quotients[i] = a[i] / b[i]
	}
	return quotients
}

// median returns the middle value, or the upper of the middle two.
func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return sorted[len(sorted)/2]
}

// round writes a number with three significant digits, or all of its whole part.
func round(x float64) string {
	if x >= 99.5 {
		return fmt.Sprintf("%.0f", x)
	}
	return fmt.Sprintf("%.3g", x)
}

// formatTime writes a time in the largest unit in which it is at least 1.
func formatTime(seconds float64) string {
	size := seconds * 1e9
	for _, unit := range []string{"ns", "µs", "ms"} {
		if size < 1000 {
			return round(size) + " " + unit
		}
		size /= 1000
	}
	return round(size) + " s"
}

// repeating returns a trial that repeats some work for 200 ms. Each call of the work does so many units.
func repeating(units int, work func()) trial { return repeatingFor(200*time.Millisecond, units, work) }

// repeatingFor is [repeating] for any span of time.
func repeatingFor(span time.Duration, units int, work func()) trial {
	return func() float64 {
		began := time.Now()
		calls := 0
		batch := 1 // It grows, so that reading the clock costs little beside quick work.
		for time.Since(began) < span {
			for range batch {
				work()
			}
			calls += batch
			batch = min(2*batch, 256)
		}
		return time.Since(began).Seconds() / float64(calls*units)
	}
}
