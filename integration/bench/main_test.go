package main

import "testing"

func TestTimesAreWrittenInAFittingUnit(t *testing.T) {
	for seconds, want := range map[float64]string{
		1.664e-9: "1.66 ns",
		709.4e-9: "709 ns",
		15.53e-6: "15.5 µs",
		0.136:    "136 ms",
		1234.5e3: "1234500 s",
	} {
		if got := formatTime(seconds); got != want {
			t.Errorf("%g seconds are written as %s, and should be %s", seconds, got, want)
		}
	}
}

func TestTheSidesOfAComparisonTakeTurns(t *testing.T) {
	order := ""
	side := func(name string) trial {
		return func() float64 {
			order += name
			return 1
		}
	}
	comparison{ours: side("o"), theirs: side("t")}.run(2)
	if order != "ototot" {
		t.Errorf("a warm-up and two rounds ran in the order %s", order)
	}
}

func TestAFailedCheckBecomesTheErrorOfTheRun(t *testing.T) {
	if run(1, "(", true) == nil {
		t.Error("a malformed pattern is accepted")
	}
}
