//go:build !amd64 || purego

package kernel

func vectorPaths() []path { return nil }

func (b *Batch) hash(s *Seed, unwanted uint64) int { return b.hashInGo(s, unwanted) }
