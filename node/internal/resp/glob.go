package resp

const maxPattern = 1024

// match reports whether bytes match one of Redis's patterns, of *, ?, [a-z], [^a] and \.
// Only the last star is ever tried again, so it takes at most the product of the lengths.
func match(pattern, key string) bool {
	starAt, keyAt := -1, 0
	for p, k := 0, 0; k < len(key) || p < len(pattern); {
		if p < len(pattern) && pattern[p] == '*' {
			p++
			starAt, keyAt = p, k
			continue
		} else if p < len(pattern) && k < len(key) {
			if length, matches := matchOne(pattern[p:], key[k]); matches {
				p, k = p+length, k+1
				continue
			}
		}
		if keyAt++; starAt < 0 || keyAt > len(key) {
			return false
		}
		p, k = starAt, keyAt
	}
	return true
}

// matchOne holds a byte against the first element of a pattern, and returns that element's length.
func matchOne(pattern string, c byte) (length int, matches bool) {
	switch {
	case pattern[0] == '\\' && len(pattern) > 1:
		return 2, pattern[1] == c
	case pattern[0] != '[':
		return 1, pattern[0] == '?' || pattern[0] == c
	}
	negated := len(pattern) > 1 && pattern[1] == '^'
	at := 1 + int(bit(negated))
	for ; at < len(pattern) && pattern[at] != ']'; at++ {
		low, high := pattern[at], pattern[at]
		if low == '\\' && at+1 < len(pattern) {
			low, high, at = pattern[at+1], pattern[at+1], at+1
		} else if at+2 < len(pattern) && pattern[at+1] == '-' {
			high, at = pattern[at+2], at+2
		}
		matches = matches || min(low, high) <= c && c <= max(low, high)
	}
	return min(at+1, len(pattern)), matches != negated
}
