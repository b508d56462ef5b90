package main

import (
	"math"
	"slices"
	"testing"
)

// A peer that is driven wrongly would be timed at some other work.
func TestEveryKindEstimatesTheSameSets(t *testing.T) {
	a, b := generatePair(1)
	for _, k := range slices.Concat([]kind{ourKind, axiomKind}, apacheKinds) {
		o := k.sketch(a, b)
		for what, c := range map[string]struct{ got, want float64 }{
			"count":   {o.count(), setSize},
			"union":   {o.countUnion(), 2*setSize - sharedSize},
			"overlap": {o.overlap(), sharedSize},
		} {
			if math.Abs(c.got-c.want) > 0.04*setSize {
				t.Errorf("%s: the %s is %.0f, want about %.0f", k.name, what, c.got, c.want)
			}
		}
	}
}

func TestAnErrorIsTheRootOfTheMeanSquare(t *testing.T) {
	var sum errorSum
	sum.add(101, 100)
	sum.add(93, 100)
	if got := sum.String(); got != "5.00%" {
		t.Errorf("errors of 1%% and 7%% give %s", got)
	}
}
