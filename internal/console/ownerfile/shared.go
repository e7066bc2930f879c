package ownerfile

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/nodesync/records"
	"github.com/mqttguard/mqttguard/policy"
)

// ErrUnloadable is meant for the owner of a file that has a stand-in.
var ErrUnloadable = errors.New("this node cannot load your rules, so it shares nothing of yours; change them on another node, and tell the operator")

// standInMark starts the file that takes the place of one which this node cannot load at all.
const standInMark = "# This node cannot load the owner's file that other nodes have. Until it can, this one denies everything.\n"

// Shared is the Kind for the files in a Folder that the console keeps, by owner. It goes by
// what is in force: an edit by hand reaches other nodes once a reload has accepted it.
type Shared struct {
	Folder *Folder
	// Receive calls save and puts files in force, of which it suspends those that do not
	// fit the operator's. If it cannot, it does neither.
	Receive func(files []policy.File, save func() error) error
	Log     *slog.Logger

	mu     sync.Mutex
	owners map[string]policy.File // by path, so that only a changed file is parsed
}

func (s *Shared) Revision() string { return s.Folder.InForce().Revision }

// Empty is nil: a deployment that leaves out the owners' folder must not end their stops on all nodes.
func (*Shared) Empty() []byte { return nil }

func (s *Shared) Read() map[string][]byte {
	values := map[string][]byte{}
	for _, f := range s.files() {
		if f.Owner != "" && !isStandIn(f.Data) {
			values[f.Owner] = f.Data
		}
	}
	return values
}

// OperatorRevision identifies the files in force that are not shared.
func (s *Shared) OperatorRevision() string {
	var digests []byte
	for _, f := range s.files() {
		if f.Owner == "" {
			digests = append(digests, digest(f.Data)...)
		}
	}
	return digest(digests)[:12]
}

// files returns those in force. Only the shared ones have an Owner.
func (s *Shared) files() []policy.File {
	s.mu.Lock()
	defer s.mu.Unlock()
	files, owners := slices.Clone(s.Folder.InForce().Files), map[string]policy.File{}
	for i := range files {
		f := &files[i]
		if known, ok := s.owners[f.Path]; ok && bytes.Equal(known.Data, f.Data) {
			f.Owner = known.Owner
		} else if f.Owner = ownerOf(f.Data); filepath.Clean(f.Path) != s.Folder.pathOf(f.Owner) {
			f.Owner = ""
		}
		owners[f.Path] = *f
	}
	s.owners = owners
	return files
}

func isStandIn(data []byte) bool { return bytes.HasPrefix(data, []byte(standInMark)) }

func (s *Shared) Write(changes []records.Change) error {
	s.Folder.saving.Lock()
	defer s.Folder.saving.Unlock()
	held := s.Read()
	var files []policy.File
	for _, c := range changes {
		if !bytes.Equal(held[c.Key], c.Old) {
			return records.ErrChanged
		}
		files = append(files, policy.File{Path: s.Folder.pathOf(c.Key), Owner: c.Key, Data: c.New})
	}
	return s.activate(files)
}

func (s *Shared) activate(files []policy.File) error {
	err := s.Receive(files, func() error { return s.save(files) })
	_, unloadable := errors.AsType[diag.List](err)
	if unloadable && len(files) > 1 { // halving finds the files that are at fault
		return errors.Join(s.activate(files[:len(files)/2]), s.activate(files[len(files)/2:]))
	}
	if err == nil {
		return nil
	}
	var standIns []policy.File
	for _, f := range files {
		if f.Data = append([]byte(standInMark), denyingAll(f.Owner)...); !s.isInForce(f) {
			s.Log.Error("an owner's file from another node cannot be used: nothing of hers is shared here until it can", "owner", f.Owner, "error", err)
			standIns = append(standIns, f)
		}
	}
	switch {
	case len(standIns) == 0 && unloadable:
		return nil
	case len(standIns) == 0:
		return err
	case unloadable:
		return s.Receive(standIns, func() error { return s.save(standIns) })
	default: // the folder cannot be written
		return errors.Join(err, s.Receive(standIns, func() error { return nil }))
	}
}

func denyingAll(owner string) []byte {
	return (&policy.OwnerFile{Owner: owner, Policies: []*policy.Policy{{
		Item: policy.Item{Name: "rules_not_loaded"}, Deny: true, Priority: StopPriority,
		Topics: []policy.Pattern{{Levels: []policy.Level{{Kind: policy.LevelRest}}}}, Access: []policy.Access{policy.Read, policy.Write},
	}}}).Marshal()
}

func (s *Shared) isInForce(file policy.File) bool {
	return slices.ContainsFunc(s.Folder.InForce().Files, func(f policy.File) bool { return f.Path == file.Path && bytes.Equal(f.Data, file.Data) })
}

// save keeps an edit by hand that is not in force as NAME.yaml~, which reloads pass over.
func (s *Shared) save(files []policy.File) error {
	for _, f := range files {
		if data, err := os.ReadFile(f.Path); err == nil && !bytes.Equal(data, f.Data) && !s.isInForce(policy.File{Path: f.Path, Data: data}) {
			s.Log.Warn("another node has changed an owner's file; an edit here that was not in force is set aside", "file", f.Path+"~")
			if err := write(policy.File{Path: f.Path + "~", Data: data}); err != nil {
				return err
			}
		}
		if err := write(f); err != nil {
			return err
		}
	}
	return nil
}
