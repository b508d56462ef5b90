package gossip

// Storage keeps this node's sketches: each whole as it was last saved, and a log of what was added since.
//
// Log, Rotate and Save are each called by one goroutine at a time. All else may be called at any time.
type Storage interface {
	// Replay visits the records that must be merged into the saved ones, in any order. It is called once, before
	// Log. A record's Data is valid only during the visit, which may call Load, LoadDigest and Save.
	Replay(visit func(Record) error) error
	// Log appends records to the log, atomically and durably. It must not keep their Data.
	Log([]Record) error
	// Rotate starts a new log. Once all that was logged or replayed before is saved, forget makes
	// the saved records durable, and removes the older logs.
	Rotate() (forget func() error)
	// Save replaces records, and removes those whose Data is nil. They show at once. A crash before the
	// next forget may undo it, since the log still holds what they add.
	Save([]SavedRecord) error

	// Load returns what is saved under a key, in memory that the caller may keep. For nothing, its Data is nil.
	Load(Key) (SavedRecord, error)
	// LoadDigest returns the digest that is saved under a key, or zero. It reads no sketch.
	LoadDigest(Key) (Digest, error)
	// Versions visits the saved keys whose [Key.Position] is from first to last, with their digests. It reads no sketch.
	Versions(first, last uint32, visit func(Version) error) error
	// Snapshot returns the saved records as they are now.
	Snapshot() (SavedRecords, error)

	// Damaged reports whether records were lost since SetRepaired was last called.
	Damaged() bool
	// SetRepaired durably notes that whatever was lost has been stored again.
	SetRepaired() error
}

// A SavedRecord is a whole sketch with its digest, so that comparing it never decodes it.
type SavedRecord struct {
	Record
	Digest Digest
}

// SavedRecords are the records of a [Storage] at one moment.
type SavedRecords interface {
	// Visit visits them in the order of their keys. A record's Data is valid only during the visit.
	Visit(visit func(Record) error) error
	// Close gives back the room on disk that they hold on to.
	Close() error
}
