from searcher.cli.main import main

main()
