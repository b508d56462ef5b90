package sketches

// minRequestMemory lets a node with a small cache still answer queries of the usual sizes.
const minRequestMemory = 256 << 20

// Limits divide a node's memory for sketches. All are in bytes.
type Limits struct {
	// Replica is for the replica's cache of stored sketches, and Loader for the sets that are put together from those.
	Replica, Loader int64
	// Request is what one request may hold besides, while it runs.
	Request int64
}

// LimitsOf returns the limits of a node, given its --max-memory, which the two caches share.
func LimitsOf(maxMemory int64) Limits {
	loader := maxMemory / 4
	return Limits{Replica: maxMemory - loader, Loader: loader, Request: max(maxMemory/2, minRequestMemory)}
}
