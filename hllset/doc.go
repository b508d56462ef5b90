// Package hllset keeps a set of tokens as a fingerprint of about 10 KB, and
// estimates sizes and overlaps from fingerprints, each with a 95% interval.
//
// A fingerprint is a matrix of m = 2^p registers by b levels. A token's hash
// picks one register, and its trailing zeros pick one level, so each token
// lights one cell. A [Builder] takes the tokens and yields a [Fingerprint].
//
//   - [Fingerprint.Count] estimates the number of distinct tokens.
//   - [Union] is exact: it gives the very fingerprint of the combined tokens.
//   - [Compare] estimates how two sets overlap, and [Fit] how up to eight do.
//   - [CountWhere] estimates any combination of up to 64 sets.
//
// Intersection and difference exist as well, on [Cells], but their results
// cannot be counted. The low levels fill up in every large set, so the cells
// common to two disjoint sets of a million would pass for 450,000 tokens.
//
// Fingerprints combine only under the same seed; otherwise the error is a
// [*SeedError]. Where p or b differ, the finer fingerprint is folded down.
//
// A Fingerprint and a Cells never change, and are safe for concurrent use.
// A Builder is not.
package hllset
