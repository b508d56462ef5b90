package draw

import (
	"math"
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

// Bytes formats an amount of memory.
func Bytes(n int64) string {
	size, units := float64(n)/1024, "KMGT"
	for size >= 1024 && len(units) > 1 {
		size, units = size/1024, units[1:]
	}
	return strconv.FormatFloat(size, 'f', 1, 64) + " " + units[:1] + "iB"
}
