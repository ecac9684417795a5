from epifate.cli.main import main

main()
