package sketches

// minRequestMemory lets a node with a small cache still answer queries of the usual sizes.
const minRequestMemory = 256 << 20

// Limits divide a node's memory for sketches. All are in bytes.
type Limits struct {
	// Request is what one request may hold while it runs.
	Request int64
}

// LimitsOf returns the limits of a node, given its --max-memory.
func LimitsOf(maxMemory int64) Limits {
	return Limits{Request: max(maxMemory/2, minRequestMemory)}
}
