package api

// Status is a site as one node sees it.
type Status struct {
	Node string `json:"node"`
	// Site is empty until the node has started a site, or joined one.
	Site string `json:"site"`
	// Identity is what peers know the site by.
	Identity string `json:"identity"`
	Leader   string `json:"leader"`
	// Level is the newest set of commands and messages that all members understand. It rises by itself after an upgrade.
	Level int `json:"level"`
	Sets  int `json:"sets"`
	Peers int `json:"peers"`
	// Memory is the bytes of sketches that this node keeps in memory, of at most MaxMemory.
	Memory    int64 `json:"memory"`
	MaxMemory int64 `json:"max_memory"`
	// Disk is the bytes in this node's data directory.
	Disk     int64     `json:"disk"`
	Members  []Member  `json:"members"`
	Warnings []Warning `json:"warnings"`
}

// A Member is one node of a site.
type Member struct {
	ID string `json:"id"`
	// Address has the first of the node's four ports.
	Address string `json:"address"`
	Voter   bool   `json:"voter"`
	// Up says that the node answered just now. The other fields are its answer.
	Up bool `json:"up"`
	// Version names the node's program, and Level is the highest site level that it understands.
	Version string `json:"version"`
	Level   int    `json:"level,omitempty"`
	// Lag is how many entries of Raft's log its catalog is behind that of the most advanced member.
	Lag uint64 `json:"lag"`
	// Digest is equal on nodes that hold the same fingerprints.
	Digest string `json:"digest"`
	// Damaged says that it has lost sketches and is being repaired. Failing says why it cannot write to its disk.
	Damaged bool   `json:"damaged,omitempty"`
	Failing string `json:"failing,omitempty"`
	// DiskFree is the bytes left on its disk. DiskLow says that those are few, and DiskFull that it refuses writes.
	DiskFree int64 `json:"disk_free,omitempty"`
	DiskLow  bool  `json:"disk_low,omitempty"`
	DiskFull bool  `json:"disk_full,omitempty"`
	// Diverged says that its catalog differs from that of the other voters, so that it counts in no majority.
	Diverged bool `json:"diverged,omitempty"`
	// ClockSeconds is how far its clock is ahead of this node's.
	ClockSeconds float64 `json:"clock_seconds"`
}

// A Warning is something that an operator should attend to.
type Warning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	Remedy  string `json:"remedy"`
}
