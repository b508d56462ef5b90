package expr

import (
	"fmt"
	"testing"
)

func TestUnionsAreTheRunsThatCanBeORed(t *testing.T) {
	for text, want := range map[string]string{
		"a":                     "[[a]]",
		"a | b | c*":            "[[a b c*]]",
		"a - b - c":             "[[a] [b c]]",
		"a | b - c - d | e | f": "[[a b] [c d] [e f]]",
		"a & b & c":             "[[a] [b] [c]]",
		"a ^ b ^ c":             "[[a] [b] [c]]",
		"a | b & c | d | e":     "[[a] [b] [c] [d e]]",
		"(a | b) & (c | d)":     "[[a b] [c d]]",
	} {
		e, err := Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(e.Unions()); got != want {
			t.Errorf("%s has the unions %s, want %s", text, got, want)
		}
	}
}

func TestJoinKeepsEachExpressionWhole(t *testing.T) {
	var parts []*Expr
	for _, text := range []string{"a", "b", "c - d"} {
		part, err := Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		parts = append(parts, part)
	}
	joined := Join(parts[0], parts[1:]...)
	if got := fmt.Sprint(joined.Unions()); got != "[[a b] [c] [d]]" {
		t.Errorf("the unions are %s", got)
	}
	if !joined.Holds(func(o Operand) bool { return o.Name == "a" || o.Name == "d" }) {
		t.Error("d is taken from a too")
	}
}
