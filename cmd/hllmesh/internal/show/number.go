package show

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/hllmesh/hllmesh/hllset"
)

// Count rounds a number, and groups its digits.
func Count[N int | int64 | float64](n N) string {
	digits := strconv.FormatFloat(math.Round(float64(n))+0, 'f', 0, 64) // and so not -0
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

// Interval gives the whole numbers that lie within the interval of a count.
func Interval(e hllset.Estimate) string {
	value := math.Round(e.Value)
	low, high := min(math.Ceil(e.Low), value), max(math.Floor(e.High), value)
	if e.Saturated {
		return "at least " + Count(low) + ": saturated, so sketch it again with more --levels"
	}
	return Count(low) + " – " + Count(high)
}

// Share formats a ratio.
func Share(ratio float64) string { return strconv.FormatFloat(ratio, 'f', 3, 64) }

// ShareWithin formats a ratio with its interval.
func ShareWithin(ratio, low, high float64) string {
	return Share(ratio) + " (" + Share(low) + " – " + Share(high) + ")"
}

// Plural counts things whose plural ends in s.
func Plural[N int | int64](n N, thing string) string {
	if n != 1 {
		thing += "s"
	}
	return Count(n) + " " + thing
}

// Bytes formats an amount of memory.
func Bytes(n int64) string {
	if n < 1<<20 {
		return fmt.Sprintf("%.1f KiB", float64(n)/(1<<10))
	}
	return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20))
}

// YesNo formats a verdict.
func YesNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}

// Sparkline draws some values from the least to the greatest.
func Sparkline(values []float64) string {
	bars := []rune("▁▂▃▄▅▆▇█")
	line := make([]rune, len(values))
	for i, v := range values {
		// The noise of a steady size must not fill the height.
		least, most := slices.Min(values), slices.Max(values)
		line[i] = bars[int(float64(len(bars)-1)*(v-least)/max(most-least, 0.1*most, 1)+0.5)]
	}
	return string(line)
}
