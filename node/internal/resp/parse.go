package resp

import (
	"bytes"
	"errors"
	"strconv"
	"strings"
)

// limits bound one command.
type limits struct{ args, bulk, bytes int }

var (
	usualLimits = limits{args: 1 << 20, bulk: 1 << 20, bytes: 64 << 20}
	// strangerLimits are enough to authenticate with.
	strangerLimits = limits{args: 10, bulk: 16 << 10, bytes: 64 << 10}
)

const maxInline = 64 << 10

var (
	errArgs   = errors.New("invalid multibulk length")
	errBulk   = errors.New("invalid bulk length")
	errDollar = errors.New("expected '$'")
	errEnd    = errors.New("expected CRLF after a bulk string")
	errLarge  = errors.New("too big request")
	errQuotes = errors.New("unbalanced quotes in request")
)

// parse appends the arguments of the command at the start of text, and returns its
// length. If it is not all there, the length is 0 and need is the least that it can be.
// Nothing is allocated by what the text merely claims.
func parse(text []byte, args [][]byte, l limits) (_ [][]byte, length, need int, err error) {
	if len(text) == 0 {
		return args, 0, 1, nil
	} else if text[0] != '*' {
		return parseInline(text, args)
	}
	const leastArg = len("$0\r\n\r\n")
	count, at, whole := number(text, 1)
	if at < 0 || count > l.args {
		return args, 0, 0, errArgs
	}
	for first := len(args); whole && len(args)-first < count; {
		var size int
		if need = at + (count-len(args)+first)*leastArg; at == len(text) {
			whole = false
		} else if text[at] != '$' {
			return args, 0, 0, errDollar
		} else if size, at, whole = number(text, at+1); at < 0 || size < 0 || size > l.bulk {
			return args, 0, 0, errBulk
		} else if need += size; need > l.bytes {
			return args, 0, 0, errLarge
		} else if whole = whole && at+size+2 <= len(text); whole {
			if text[at+size] != '\r' || text[at+size+1] != '\n' {
				return args, 0, 0, errEnd
			}
			args, at = append(args, text[at:at+size:at+size]), at+size+2
		}
	}
	if !whole {
		return args, 0, max(need, len(text)+1), nil
	}
	return args, at, 0, nil
}

// number reads one up to its CRLF, and returns where that ends, or -1 if it is malformed.
func number(text []byte, at int) (n, end int, whole bool) {
	const maxDigits = 9
	sign := 1
	if at < len(text) && text[at] == '-' {
		sign, at = -1, at+1
	}
	for end = at; end < len(text) && text[end]-'0' <= 9 && end-at < maxDigits; end++ {
		n = 10*n + int(text[end]-'0')
	}
	switch {
	case end == len(text) || end+1 == len(text) && text[end] == '\r':
		return 0, end, false
	case end == at || text[end] != '\r' || text[end+1] != '\n':
		return 0, -1, false
	}
	return sign * n, end + 2, true
}

// parseInline reads a line of words, which may be quoted as in redis-cli.
func parseInline(text []byte, args [][]byte) (_ [][]byte, length, need int, err error) {
	line, _, whole := bytes.Cut(text[:min(len(text), maxInline)], []byte("\n"))
	if !whole && len(text) >= maxInline {
		return args, 0, 0, errLarge
	} else if !whole {
		return args, 0, len(text) + 1, nil
	}
	const spaces = " \t\r"
	for rest := bytes.Trim(line, spaces); len(rest) > 0; rest = bytes.TrimLeft(rest, spaces) {
		var word []byte
		if rest[0] != '"' && rest[0] != '\'' {
			end := bytes.IndexAny(rest, spaces)
			if end < 0 {
				end = len(rest)
			}
			word, rest = rest[:end:end], rest[end:]
		} else if word, rest, whole = unquote(rest); !whole || len(rest) > 0 && !strings.Contains(spaces, string(rest[:1])) {
			return args, 0, 0, errQuotes
		}
		args = append(args, word)
	}
	return args, len(line) + 1, 0, nil
}

func unquote(text []byte) (word, rest []byte, closed bool) {
	quote, word := text[0], []byte{}
	for i := 1; i < len(text); i++ {
		c := text[i]
		if c == quote {
			return word, text[i+1:], true
		} else if c == '\\' && i+1 < len(text) && (quote == '"' || text[i+1] == quote) {
			i++
			c = text[i]
			if code, err := strconv.ParseUint(string(text[i+1:min(i+3, len(text))]), 16, 8); c == 'x' && i+2 < len(text) && err == nil {
				c, i = byte(code), i+2
			} else if at := strings.IndexByte("nrtba", c); at >= 0 {
				c = "\n\r\t\b\a"[at]
			}
		}
		word = append(word, c)
	}
	return nil, nil, false
}
