from dsl.cli.main import main

main()
