# make && make install   build with PGXS and install; PG_CONFIG and DESTDIR are honoured
# make deb               a Debian package in build/
# make demo              a first pull between two throwaway servers; KEEP=1 leaves them running
# make test              GoogleTest, pg_regress and pytest; test/run runs a part of them
# make bench             the benchmark
# make lint              formatting, static analysis and the order of the folders
#
# OPTIMIZE=-O0 builds faster, into a folder of its own. WERROR=1 makes warnings errors.
# UBSAN=1 builds with checks for undefined behaviour, which fail the cluster tests.
# UNITY=0 compiles file by file: slower for a whole build, faster after editing one file.

# These first install the Debian packages that they lack, so they must not depend on PGXS.
self_contained := deb demo test bench lint
ifneq ($(filter $(self_contained),$(MAKECMDGOALS)),)

.NOTPARALLEL:
.PHONY: $(self_contained)
deb:
	@scripts/install-packages deb
	@scripts/build-deb
demo:
	@scripts/install-packages demo
	@scripts/demo $(if $(filter-out 0,$(KEEP)),--keep)
test:
	@scripts/install-packages test
	@test/run
bench:
	@scripts/install-packages bench
	@for benchmark in run scale slice background footprint; do test/bench/$$benchmark || exit; done
lint:
	@scripts/install-packages lint
	@scripts/lint

# Any other goal on the same command line, as in `make clean test`.
other_goals := $(filter-out $(self_contained),$(MAKECMDGOALS))
.PHONY: $(other_goals)
$(other_goals):
	@$(MAKE) --no-print-directory $@

else

PG_CONFIG ?= pg_config
OPTIMIZE ?= -O2
WERROR ?= $(CI)

PGXS := $(shell $(PG_CONFIG) --pgxs 2>/dev/null)
ifeq ($(wildcard $(shell $(PG_CONFIG) --includedir-server 2>/dev/null)/postgres.h),)
$(error pg_peersync needs PostgreSQL's server headers: install postgresql-server-dev-15 or later, or set PG_CONFIG)
endif

empty :=
flavour := $(subst $(empty) ,,$(filter-out -O2,$(OPTIMIZE)))
ifneq ($(filter-out 0,$(UBSAN)),)
flavour := $(flavour)-ubsan
override OPTIMIZE += -fsanitize=undefined -D_GLIBCXX_ASSERTIONS
# Under a sanitizer, GCC warns wrongly in library headers.
override WERROR = 0
endif
postgres_major := $(shell $(PG_CONFIG) --version | sed -E 's/[^0-9]*([0-9]+).*/\1/')
BUILD := build/$(postgres_major)$(flavour)
# These folders never see PostgreSQL's headers, so one build of them serves every server version.
PURE_FOLDERS := base policy wire net
PURE_BUILD ?= build/pure$(flavour)

control_file := $(wildcard control/pg_peersync.control)
extension_version := $(shell sed -n "s/^default_version *= *'\(.*\)'/\1/p" $(control_file) </dev/null)
install_parts := $(sort $(wildcard control/install/*.sql))

MODULES = $(BUILD)/pg_peersync
MODULEDIR = extension
DATA = $(control_file) $(wildcard control/*--*.sql)
DATA_built = $(BUILD)/pg_peersync--$(extension_version).sql
REGRESS = $(sort $(basename $(notdir $(wildcard sql/*.sql))))
REGRESS_OPTS = --outputdir=$(BUILD) --encoding=UTF8
EXTRA_CLEAN = build
override with_llvm = no
include $(PGXS)

compile := $(shell command -v ccache) $(CXX) -std=c++20 -g1 $(OPTIMIZE) -fPIC -pthread -MMD -MP \
	-fno-strict-aliasing -fwrapv -fstack-protector-strong -fvisibility-inlines-hidden \
	-fno-semantic-interposition -ffile-prefix-map=$(CURDIR)=. \
	-Wall -Wextra $(if $(filter-out 0 false,$(WERROR)),-Werror) -iquote src $(PG_CXXFLAGS)
server_includes := $(addprefix -isystem ,$(includedir_server) \
	$(patsubst -I%,%,$(filter -I%,$(shell $(PG_CONFIG) --cppflags))))
libraries := -lcurl -lssl -lcrypto -lsodium -ljansson -lzstd -lxxhash -lfmt

source_folders := $(sort $(shell find src -mindepth 1 -type d))
pure_folders := $(filter $(foreach top,$(PURE_FOLDERS),src/$(top) src/$(top)/%),$(source_folders))

# Compiles files as one translation unit. Arguments: the list that the object joins, the object, further
# flags, the files, and other prerequisites.
define object_rule
$1 += $2
$2: $4 $5 | build/libraries-found
	@mkdir -p $$(@D)
	$$(compile) $3 $(addprefix -include ,$(filter-out $(lastword $4),$4)) -c $(lastword $4) -o $$@
endef

# Headers take most of the compiler's time, so the files of a folder are compiled together, and their private
# names must differ. A file that includes Boost takes so long that it stays apart.
apart := $(if $(filter 0,$(UNITY)),%,$(shell grep -rl --include='*.cpp' '<boost/' src))
together_in = $(filter-out $(apart),$(sort $(wildcard $1/*.cpp)))
# Arguments: the list that the objects join, the build folder, further flags, and the source folder.
compile_folder = \
	$(if $(call together_in,$4),$(eval $(call object_rule,$1,$2/$4.o,$3,$(call together_in,$4),$4/.))) \
	$(foreach file,$(filter $(apart),$(wildcard $4/*.cpp)), \
		$(eval $(call object_rule,$1,$2/$(file).o,$3,$(file))))

pure_objects :=
server_objects :=
unit_objects :=
$(foreach folder,$(pure_folders),$(call compile_folder,pure_objects,$(PURE_BUILD),,$(folder)))
$(foreach folder,$(filter-out $(pure_folders),$(source_folders)), \
	$(call compile_folder,server_objects,$(BUILD),$$(server_includes),$(folder)))
# Optimising the tests themselves would only make them slower to compile.
$(call compile_folder,unit_objects,$(PURE_BUILD),-O0,test/unit)

# Folders are prerequisites too, so that removing a file from one counts as a change.
$(MODULES)$(DLSUFFIX): $(pure_objects) $(server_objects) src/exports.map $(source_folders:=/.)
	@mkdir -p $(@D)
	$(CXX) -shared -pthread $(OPTIMIZE) $(LDFLAGS) -Wl,--version-script=src/exports.map \
		-o $@ $(filter %.o,$^) $(libraries)

$(PURE_BUILD)/unit_tests: $(unit_objects) $(pure_objects) test/unit/. $(pure_folders:=/.)
	$(CXX) -pthread $(OPTIMIZE) -o $@ $(filter %.o,$^) -lgmock -lgtest_main -lgtest $(libraries)

.PHONY: unit-tests
unit-tests: $(PURE_BUILD)/unit_tests
	ln -sf $(<:build/%=%) build/unit_tests

$(DATA_built): $(install_parts) $(wildcard control/install/.)
	@mkdir -p $(@D)
	cat $(install_parts) </dev/null >$@

build/libraries-found: scripts/libraries.txt
	@scripts/check-libraries $(CXX) $(PG_CXXFLAGS)
	@mkdir -p $(@D) && touch $@

# PGXS would look for the module under its build folder's name.
.PHONY: uninstall-module
uninstall: uninstall-module
uninstall-module:
	rm -f '$(DESTDIR)$(pkglibdir)/pg_peersync$(DLSUFFIX)'

-include $(pure_objects:.o=.d) $(server_objects:.o=.d) $(unit_objects:.o=.d)

endif
