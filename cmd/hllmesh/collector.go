package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// By default Go lets the heap double between collections. That makes a small node collect hundreds of times
// a second, and a large one take twice its cache and catalog. A node's heap grows by half instead, and by 64 MiB more.
const (
	heapGrowthPercent = 50
	// ballastBytes count as part of the heap, and so give those 64 MiB. They are never touched, so they take no memory.
	ballastBytes = 128 << 20
)

// paceCollector sets that pace until the function that it returns is called, unless the operator has set another.
func paceCollector() (restore func()) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	ballast := make([]byte, ballastBytes)
	before := debug.SetGCPercent(heapGrowthPercent)
	return func() {
		debug.SetGCPercent(before)
		runtime.KeepAlive(ballast)
	}
}
