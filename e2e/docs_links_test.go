package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	docsCodeBlock   = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	docsLink        = regexp.MustCompile(`\]\(([^)#\s]*)(?:#([^)\s]*))?\)`)
	docsHeading     = regexp.MustCompile(`(?m)^#+ (.*)`)
	docsPunctuation = regexp.MustCompile(`[^\pL\pN _-]`)
	docsPath        = regexp.MustCompile(`\bdocs/[\w/-]+\.md`)
)

// docsAnchors names a page's headings as GitHub does.
func docsAnchors(page string) []string {
	var anchors []string
	seen := map[string]int{}
	for _, heading := range docsHeading.FindAllStringSubmatch(docsCodeBlock.ReplaceAllString(page, ""), -1) {
		anchor := strings.ReplaceAll(docsPunctuation.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-")
		if seen[anchor]++; seen[anchor] > 1 {
			anchor = fmt.Sprint(anchor, "-", seen[anchor]-1)
		}
		anchors = append(anchors, anchor)
	}
	return anchors
}

func TestDocsLinksResolve(t *testing.T) {
	pages := docsPages(t)
	linked := map[string]bool{}
	for path, page := range pages {
		for _, link := range docsLink.FindAllStringSubmatch(docsCodeBlock.ReplaceAllString(page, ""), -1) {
			file, anchor := link[1], link[2]
			if strings.Contains(file, "://") {
				continue
			}
			target := path
			if file != "" {
				target = filepath.Join(filepath.Dir(path), file)
				linked[target] = true
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s, which does not exist", path, file)
			} else if anchor != "" && !slices.Contains(docsAnchors(pages[target]), anchor) {
				t.Errorf("%s links to %s#%s, which is no heading", path, file, anchor)
			}
		}
	}
	files, _ := filepath.Glob("../docs/*/*")
	top, _ := filepath.Glob("../docs/*.md")
	for _, path := range append(files, top...) {
		if !linked[path] {
			t.Errorf("no page links to %s", path)
		}
	}
}

// Comments, help texts and the files that users get name pages too.
func TestDocsNamedInOtherFilesExist(t *testing.T) {
	named := 0
	err := filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && slices.Contains([]string{".git", "api", "bin", "dist", "testdata"}, entry.Name()) {
			return fs.SkipDir
		}
		if !entry.Type().IsRegular() {
			return nil
		}
		for _, page := range docsPath.FindAllString(docsRead(t, path), -1) {
			named++
			if _, err := os.Stat(filepath.Join("..", page)); err != nil {
				t.Errorf("%s names %s, which does not exist", path, page)
			}
		}
		return nil
	})
	if err != nil || named == 0 {
		t.Errorf("found %d pages named: %v", named, err)
	}
}

func TestDocsArchitectureMatchesTheCode(t *testing.T) {
	page := docsRead(t, "../docs/architecture.md")
	folders, err := os.ReadDir("../internal")
	if err != nil {
		t.Fatal(err)
	}
	for _, folder := range folders {
		if !strings.Contains(page, "`internal/"+folder.Name()+"`") {
			t.Errorf("the page leaves out internal/%s", folder.Name())
		}
	}
	places := regexp.MustCompile("`([\\w/]+\\.go)`: `(\\w+(?:`, `\\w+)*)`").FindAllStringSubmatch(page, -1)
	if len(places) == 0 {
		t.Error("the page names no functions")
	}
	for _, place := range places {
		source := docsRead(t, "../internal/"+place[1])
		for name := range strings.SplitSeq(place[2], "`, `") {
			if !regexp.MustCompile(`(?m)^func (\(.*?\) )?` + name + `\b`).MatchString(source) {
				t.Errorf("%s has no function %s", place[1], name)
			}
		}
	}
}
