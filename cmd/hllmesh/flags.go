package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/seeds"
)

// maxSecretFile is the most bytes in the file of a token, a secret or a seed phrase.
const maxSecretFile = 64 << 10

// A parsed is the value of a flag that a function reads.
type parsed struct {
	kind, text string
	parse      func(string) error
}

func (p *parsed) Type() string   { return p.kind }
func (p *parsed) String() string { return p.text }

func (p *parsed) Set(text string) error {
	p.text = text
	return p.parse(text)
}

// choice is a flag that takes one of some words.
func choice[Word ~string](into *Word, words ...Word) *parsed {
	names := make([]string, len(words))
	for i, word := range words {
		names[i] = string(word)
	}
	return &parsed{kind: strings.Join(names, "|"), text: string(*into), parse: func(text string) error {
		if !slices.Contains(names, text) {
			return errors.New("choose one of " + strings.Join(names, ", "))
		}
		*into = Word(text)
		return nil
	}}
}

// number is a flag for a number of 0 or more, which stays nil unless it is given.
func number(into **float64) *parsed {
	return &parsed{kind: "number", parse: func(text string) error {
		digits, isPercent := strings.CutSuffix(text, "%")
		value, err := strconv.ParseFloat(digits, 64)
		if err != nil || !(value >= 0) || math.IsInf(value, 0) {
			return errors.New("give a number of 0 or more, such as 0.05 or 5%")
		} else if isPercent {
			value /= 100
		}
		*into = &value
		return nil
	}}
}

// whole is a flag for a whole number within a range.
func whole(into *int, least, most int) *parsed {
	return &parsed{kind: "N", parse: func(text string) (err error) {
		if *into, err = strconv.Atoi(text); err != nil || *into < least || *into > most {
			return fmt.Errorf("give a whole number from %d to %d", least, most)
		}
		return nil
	}}
}

// byteSize is a flag for an amount of memory.
func byteSize(into *int64) *parsed {
	return &parsed{kind: "size", parse: func(text string) error {
		digits := strings.TrimRight(strings.ToUpper(text), "KMGTIB ")
		unit := strings.TrimSuffix(strings.TrimSuffix(strings.ToUpper(strings.TrimSpace(text[len(digits):])), "B"), "I")
		power := slices.Index([]string{"", "K", "M", "G", "T"}, unit)
		value, err := strconv.ParseFloat(digits, 64)
		if value = math.Ldexp(value, 10*power); err != nil || power < 0 || !(value >= 1 && value < 1<<62) {
			return errors.New("give a size such as 512MiB or 8GiB")
		}
		*into = int64(value)
		return nil
	}}
}

func consistency(into *api.Consistency) *parsed {
	*into = api.Quorum
	return choice(into, api.Quorum, api.Local)
}

func thresholdFlags(cmd *cobra.Command, t *api.Thresholds) {
	cmd.Flags().Var(number(&t.Tau), "tau", "a morphism A→B covers at least this share of B (default 0.7)")
	cmd.Flags().Var(number(&t.Rho), "rho", "and what A has besides is at most this share of B (default 0.3)")
}

func outputFlag(cmd *cobra.Command, into *string, what string) {
	cmd.Flags().StringVarP(into, "output", "o", "", "the `file` for "+what+", or - for standard output")
}

func require(cmd *cobra.Command, flags ...string) {
	for _, name := range flags {
		cobra.CheckErr(cmd.MarkFlagRequired(name)) // fails only for a flag that is not defined
	}
}

// seedFlags name the seeds of work on files.
type seedFlags struct{ phrases, files []string }

func (s *seedFlags) register(cmd *cobra.Command) {
	section(cmd, "Flags for files", func(f *pflag.FlagSet) {
		f.StringArrayVar(&s.phrases, "seed", nil, "hash under the seeds of this secret `phrase` (default: public seeds)")
		f.StringArrayVar(&s.files, "seed-file", nil, "read the phrase from this `file`")
	})
}

// keys returns the keys that the user has named, or else the public one.
func (s *seedFlags) keys() (keys []seeds.Key, err error) {
	phrases := slices.Clone(s.phrases)
	for _, path := range s.files {
		phrase, err := readSecret(path)
		if err != nil {
			return nil, err
		}
		phrases = append(phrases, phrase)
	}
	for _, phrase := range phrases {
		key, err := seeds.KeyFromPhrase(strings.TrimSpace(phrase))
		if err != nil {
			return nil, usageError{err}
		}
		keys = append(keys, key)
	}
	if keys == nil {
		keys = []seeds.Key{seeds.DefaultKey()}
	}
	return keys, nil
}

// secret returns what a file holds or, without one, an environment variable.
func secret(path, variable string) (string, error) {
	if path == "" {
		return strings.TrimSpace(os.Getenv(variable)), nil
	}
	return readSecret(path)
}

func readSecret(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	data, err := io.ReadAll(io.LimitReader(file, maxSecretFile+1))
	text := strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff"))
	if err = cmp.Or(err, file.Close()); err == nil && (text == "" || len(data) > maxSecretFile) {
		err = fmt.Errorf("%s must hold one secret, of 1 byte to %d KiB", path, maxSecretFile>>10)
	}
	return text, err
}
