package ruleset

import (
	"bytes"
	"errors"
	"slices"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/policy"
)

// Suspension is an owner's file that is not in force. Only the denies of
// [policy.Fallback] are, and likewise for her other files.
type Suspension struct {
	Owner, Path string
	Problems    diag.List // none if the fault is in another of her files
}

// IsSuspended reports whether the file at a path is.
func (r *Rules) IsSuspended(path string) bool {
	return slices.ContainsFunc(r.Suspended, func(s Suspension) bool { return s.Path == path })
}

// Rebuild is Build for a broker that goes by previous, which is nil at its start.
// An owner's file that the operator's have changed under is suspended rather than
// refused, so that no owner can hold up a revocation or a start. An owner's file
// that has itself changed since previous has to be right, like any other.
func Rebuild(previous *Rules, files []policy.File, o eval.Options) (*Rules, error) {
	rules, err := Build(files, o)
	if err == nil || rules != nil {
		return rules, err
	}
	owners, fallbacks, edited := map[string]string{}, map[string][]*policy.Policy{}, editedSince(previous, files)
	for _, f := range files {
		owners[f.Path], fallbacks[f.Path] = policy.Fallback(f)
	}
	// Parsing and compiling each find their own problems, so there can be two rounds.
	faults, suspended := map[string]diag.List{}, map[string]bool{}
	for rules == nil {
		problems, _ := errors.AsType[diag.List](err)
		blocks := func(p diag.Problem) bool { return owners[p.File] == "" || edited[p.File] || suspended[owners[p.File]] }
		if len(problems) == 0 {
			return nil, err
		} else if slices.ContainsFunc(problems, blocks) {
			return nil, slices.DeleteFunc(problems, func(p diag.Problem) bool { return !blocks(p) })
		}
		for _, p := range problems {
			faults[p.File], suspended[owners[p.File]] = append(faults[p.File], p), true
		}
		var (
			rest        []policy.File
			denies      []*policy.Policy
			suspensions []Suspension
		)
		for _, f := range files {
			if owner := owners[f.Path]; suspended[owner] {
				denies = append(denies, fallbacks[f.Path]...)
				suspensions = append(suspensions, Suspension{owner, f.Path, faults[f.Path]})
			} else {
				rest = append(rest, f)
			}
		}
		if rules, err = build(rest, denies, o); rules != nil {
			rules.Files, rules.Revision, rules.Suspended = files, revision(files), suspensions
		}
	}
	return rules, err
}

// editedSince returns the paths of the files that previous does not have in this form.
func editedSince(previous *Rules, files []policy.File) map[string]bool {
	if previous == nil {
		return nil
	}
	before, edited := map[string][]byte{}, map[string]bool{}
	for _, f := range previous.Files {
		before[f.Path] = f.Data
	}
	for _, f := range files {
		edited[f.Path] = !bytes.Equal(before[f.Path], f.Data)
	}
	return edited
}
