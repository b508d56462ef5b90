package show

import (
	"slices"
	"strconv"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/node/draw"
)

// Count is [draw.Count].
func Count[N int | int64 | float64](n N) string { return draw.Count(n) }

// Interval is [draw.Interval].
func Interval(e hllset.Estimate) string { return draw.Interval(e) }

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

// Bytes is [draw.Bytes].
func Bytes(n int64) string { return draw.Bytes(n) }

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
