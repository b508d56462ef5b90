package main

import (
	"context"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Two sets have so many tokens each, and so many in common.
const (
	setSize    = 1_000_000
	sharedSize = setSize / 10
)

// generatePair returns the tokens of two sets. Pairs of different numbers have none in common.
func generatePair(number int) (a, b [][]byte) {
	first := number * 2 * setSize
	both := generate(first, first+2*setSize-sharedSize)
	return both[:setSize], both[setSize-sharedSize:]
}

// A task is one row of the table of Apache's sketches.
type task struct {
	work  string
	trial func(operations) trial
}

func tasks() []task {
	const span = 50 * time.Millisecond // of one trial; short, since the table has many
	batch := generate(0, 4096)
	estimating := func(estimate func() float64) trial {
		return repeatingFor(span, 1, func() { *sink = math.Float64bits(estimate()) })
	}

	return []task{
		{"add, a token", func(o operations) trial { return repeatingFor(span, len(batch), func() { o.add(batch) }) }},
		{"count", func(o operations) trial { return estimating(o.count) }},
		{"union of two, in place", func(o operations) trial { return repeatingFor(span, 1, o.merge) }},
		{"union of two, as a new value", func(o operations) trial { return repeatingFor(span, 1, o.union) }},
		{"overlap of two", func(o operations) trial { return estimating(o.overlap) }},
		{"encode", func(o operations) trial { return repeatingFor(span, 1, func() { o.encode() }) }},
		{"decode", func(o operations) trial {
			encoded := o.encode()
			return repeatingFor(span, 1, func() { o.decode(encoded) })
		}},
	}
}

// printApacheSpeeds prints a table of our time for each chosen task, and that of each of Apache's sketches.
func printApacheSpeeds(ctx context.Context, rounds int, chosen *regexp.Regexp) {
	rows := slices.DeleteFunc(tasks(), func(t task) bool { return !chosen.MatchString(t.work) })
	if len(rows) == 0 {
		return
	}
	a, b := generatePair(0)
	heading := []string{"Work"}
	var sides []operations
	for _, k := range slices.Concat([]kind{ourKind}, apacheKinds) {
		heading = append(heading, k.name)
		sides = append(sides, k.sketch(a, b))
	}

	printHeading(heading)
	for _, t := range rows {
		check(ctx.Err())
		var trials []trial
		for _, side := range sides {
			trials = append(trials, t.trial(side))
		}
		times := inTurn(rounds, trials...)
		row := []string{t.work, formatTime(median(times[0]))}
		for _, theirs := range times[1:] {
			row = append(row, fmt.Sprintf("%s (%s×)", formatTime(median(theirs)), round(median(ratios(theirs, times[0])))))
		}
		printRow(row)
	}
}

// An errorSum gathers the relative errors of estimates.
type errorSum struct{ squares, estimates float64 }

func (s *errorSum) add(estimate, truth float64) {
	relative := estimate/truth - 1
	s.squares += relative * relative
	s.estimates++
}

// String returns the root of the mean square.
func (s errorSum) String() string { return fmt.Sprintf("%.2f%%", 100*math.Sqrt(s.squares/s.estimates)) }

// printAccuracy prints a table of each sketch's mean size and its errors, over so many pairs of sets.
func printAccuracy(ctx context.Context, pairs int) {
	kinds := slices.Concat([]kind{ourKind, axiomKind}, apacheKinds)
	sums := make([]struct {
		bytes                 int
		count, union, overlap errorSum
	}, len(kinds))
	for number := range pairs {
		check(ctx.Err())
		a, b := generatePair(number)
		for i, k := range kinds {
			o := k.sketch(a, b)
			sums[i].bytes += len(o.encode())
			sums[i].count.add(o.count(), setSize)
			sums[i].union.add(o.countUnion(), 2*setSize-sharedSize)
			sums[i].overlap.add(o.overlap(), sharedSize)
		}
	}

	printHeading([]string{"Sketch", "Stored", "Error of a count", "of a union", "of an overlap"})
	for i, sum := range sums {
		size := round(float64(sum.bytes)/float64(pairs)/1000) + " KB"
		printRow([]string{kinds[i].name, size, sum.count.String(), sum.union.String(), sum.overlap.String()})
	}
}

// printHeading begins a Markdown table, of which all columns but the first hold figures.
func printHeading(columns []string) {
	fmt.Println()
	printRow(columns)
	fmt.Println("|---|" + strings.Repeat("--:|", len(columns)-1))
}

func printRow(columns []string) { fmt.Println("|", strings.Join(columns, " | "), "|") }
