format: jb-book
root: book/index
parts:
  - caption: Foundations
    chapters:
      - file: book/start/primer
      - file: book/start/tools
  - caption: The four papers
    numbered: 1
    chapters:
      - file: book/chapters/misclassified-outcome
        sections:
          - file: book/chapters/misclassified-outcome-replication
      - file: book/chapters/two-stage
        sections:
          - file: book/chapters/two-stage-replication
      - file: book/chapters/validation-study
        sections:
          - file: book/chapters/validation-study-replication
      - file: book/chapters/multiple-sources
        sections:
          - file: book/chapters/multiple-sources-replication
  - caption: In practice
    numbered: 1
    chapters:
      - file: book/chapters/one-cohort
      - file: book/chapters/self-reports
  - caption: Choose, check and teach
    chapters:
      - file: book/start/choosing
      - file: book/start/explore
      - file: book/replication/report
      - file: book/teach/instructors
        sections:
          - file: book/teach/budget-game
  - caption: Rerun
    chapters:
      - file: book/rerun/guide
      - file: book/rerun/sensitivity
      - file: book/analyses/analyse-misclassified-outcome
      - file: book/analyses/analyse-two-stage
      - file: book/analyses/analyse-validation-study
      - file: book/analyses/analyse-multiple-sources
      - file: book/analyses/analyse-raking
      - file: book/analyses/analyse-replicates
  - caption: Reference
    chapters:
      - file: book/reference/intervals
      - file: book/reference/checks
      - file: book/reference/command-line
      - file: book/reference/r-and-stata
      - file: book/reference/evidence
      - file: book/reference/speed
      - file: book/reference/api
        sections:
          - file: book/reference/api-estimators
          - file: book/reference/api-results
          - file: book/reference/api-simulation
          - file: book/reference/api-tools
      - file: book/reference/upgrading
      - file: book/reference/architecture
      - file: book/reference/glossary
      - file: book/reference/bibliography
